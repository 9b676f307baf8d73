from pescrow.v1 import log_pb2 as _log_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Part(_message.Message):
    __slots__ = ("command", "data")
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    command: _log_pb2.Signed
    data: bytes
    def __init__(self, command: _Optional[_Union[_log_pb2.Signed, _Mapping]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("study", "number", "entries")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    study: str
    number: int
    entries: _containers.RepeatedCompositeFieldContainer[_log_pb2.Signed]
    def __init__(self, study: _Optional[str] = ..., number: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[_log_pb2.Signed, _Mapping]]] = ...) -> None: ...

class Query(_message.Message):
    __slots__ = ("service", "study", "author", "time", "method", "seen", "item")
    SERVICE_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    AUTHOR_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    SEEN_FIELD_NUMBER: _ClassVar[int]
    ITEM_FIELD_NUMBER: _ClassVar[int]
    service: str
    study: str
    author: bytes
    time: int
    method: str
    seen: _log_pb2.Head
    item: str
    def __init__(self, service: _Optional[str] = ..., study: _Optional[str] = ..., author: _Optional[bytes] = ..., time: _Optional[int] = ..., method: _Optional[str] = ..., seen: _Optional[_Union[_log_pb2.Head, _Mapping]] = ..., item: _Optional[str] = ...) -> None: ...

class Page(_message.Message):
    __slots__ = ("entries", "seal")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    SEAL_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[_log_pb2.Signed]
    seal: _log_pb2.Signed
    def __init__(self, entries: _Optional[_Iterable[_Union[_log_pb2.Signed, _Mapping]]] = ..., seal: _Optional[_Union[_log_pb2.Signed, _Mapping]] = ...) -> None: ...

class Summary(_message.Message):
    __slots__ = ("study", "title", "procedure", "phase", "role", "registered")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    TITLE_FIELD_NUMBER: _ClassVar[int]
    PROCEDURE_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    REGISTERED_FIELD_NUMBER: _ClassVar[int]
    study: str
    title: str
    procedure: str
    phase: str
    role: str
    registered: int
    def __init__(self, study: _Optional[str] = ..., title: _Optional[str] = ..., procedure: _Optional[str] = ..., phase: _Optional[str] = ..., role: _Optional[str] = ..., registered: _Optional[int] = ...) -> None: ...
