/** The verifier as a whole: from the certifier's files to a verdict in words. It touches no page. */

import { readBundle } from "./bundle.js";
import { hex, sha256 } from "./bytes.js";
import { caveatsOf } from "./caveats.js";
import { Failure, Unreadable, demand } from "./failures.js";
import { readLogKeys, readWitnessKeys } from "./keys.js";
import { CHECKS_OF_THE_LOG, CHECKS_OF_THE_REPLAY, examine } from "./steps.js";
import { decisions, fingerprints, overview, rejectedRows } from "./tables.js";
import { counted, grouped, quoted } from "./text.js";

/** @typedef {import("./steps.js").Examined} Examined */

/**
 * What the certifier gives.
 *
 * @typedef {object} Files
 * @property {Uint8Array} bundle
 * @property {string} logKey The text of log.pub.
 * @property {string[]} [witnesses] The text of each witness.pub.
 * @property {number | null} [quorum] How many of them must have cosigned. The default is all.
 * @property {{name: string, bytes: Uint8Array}[]} [sources] Files that the bundle should name by their hashes.
 */

/**
 * @typedef {object} Verdict
 * @property {"certified" | "partly-checked" | "intact" | "failed" | "unreadable"} status
 * @property {string} headline
 * @property {string} summary
 * @property {{name: string, text: string}[]} caveats
 * @property {string[]} remarks What was not checked, and what the certifier's files were found to be.
 * @property {{id: string, check: string, entry: number | null} | null} failure
 * @property {string[] | null} rejected The ids, in the table's order.
 * @property {[string, string][]} checks The name and meaning of each check that was passed.
 * @property {import("./tables.js").Table[]} tables
 * @property {string[][]} fingerprints
 * @property {string} plan
 */

/**
 * A verdict that says nothing beyond its headline and its reason.
 *
 * @param {Verdict["status"]} status
 * @param {string} headline
 * @param {string} summary
 * @returns {Verdict}
 */
export function bareVerdict(status, headline, summary) {
  const lists = { caveats: [], remarks: [], checks: [], tables: [], fingerprints: [] };
  return { status, headline, summary, failure: null, rejected: null, plan: "", ...lists };
}

/**
 * Verify a bundle. Neither a failed check nor an unreadable file throws: the verdict's status says so.
 *
 * @param {Files} files
 * @returns {Promise<Verdict>}
 */
export async function verify(files) {
  const given = [["Bundle's SHA-256", hex(await sha256(files.bundle))]];
  let verdict;
  try {
    const trust = await readTrust(files);
    given.push(...trust.logKeys.map(({ line }, index) => [index === 0 ? "Log key" : "Earlier log key", line]));
    for (const { line } of trust.witnesses) given.push(["Witness's key", line]);
    verdict = await verdictOn(await examine(await readBundle(files.bundle), trust), files.sources ?? []);
  } catch (error) {
    if (error instanceof Unreadable) return bareVerdict("unreadable", "NO VERDICT", error.message);
    if (!(error instanceof Failure)) throw error;
    const { id, check, entry, message } = error;
    let subject = entry === null ? "The record" : `Entry ${entry}`;
    if (check === "data" || check === "document") subject = "The comparison with your file";
    verdict = bareVerdict("failed", "FAILED", `${subject} failed the check '${check}': ${message}`);
    verdict.failure = { id, check, entry };
  }
  verdict.fingerprints.unshift(...given);
  return verdict;
}

/** @param {Files} files */
async function readTrust(files) {
  const logKeys = await readLogKeys(files.logKey);
  const witnesses = await readWitnessKeys(files.witnesses ?? []);
  const quorum = files.quorum ?? witnesses.length;
  if (!Number.isInteger(quorum) || quorum < 0 || quorum > witnesses.length) {
    const keys = counted(witnesses.length, "distinct witness key");
    throw new Unreadable(`A quorum of ${quorum} cannot be had from ${keys}. Give more keys, or lower it.`);
  }
  return { logKeys, witnesses, quorum };
}

/**
 * @param {Examined} found
 * @param {NonNullable<Files["sources"]>} sources
 */
async function verdictOn(found, sources) {
  const { study, seal, result, trust } = found;
  const stands = result !== null && seal.halted === "" && study.phase !== "abandoned";
  const verdict = stands ? await withResult(found, result) : withoutResult(found);
  for (const { name, bytes } of sources) verdict.remarks.push(matchFile(found, name, hex(await sha256(bytes))));
  const made = Object.entries({ ...CHECKS_OF_THE_LOG, ...(result === null ? {} : CHECKS_OF_THE_REPLAY) });
  // A quorum of none is met by any bundle, and values that were not recomputed have passed nothing.
  const uncredited = [trust.quorum === 0 ? "witness" : "", found.replay.measured.unchecked.size > 0 ? "measured" : ""];
  verdict.checks = made.filter(([name]) => !uncredited.includes(name));
  verdict.tables.push(overview(found));
  verdict.fingerprints = await fingerprints(found);
  verdict.plan = study.plan.text;
  return verdict;
}

/** @param {Examined} found */
function withoutResult({ study, seal }) {
  const [abandoned] = study.withAction("abandon");
  const end = abandoned ? `was abandoned (${quoted(abandoned.command.abandon.reason, 200)})` : "has not concluded";
  const halted = seal.halted === "" ? "" : ` The service has halted it: ${quoted(seal.halted, 300)}`;
  return bareVerdict("intact", "INTACT, NOT CERTIFIED", `The log is sound, but the study ${end}.${halted}`);
}

/**
 * @param {Examined} found
 * @param {import("./replay.js").Result} result
 */
async function withResult(found, result) {
  const { study, replay } = found;
  const caveats = await caveatsOf(found);
  const rejected = rejectedRows(result);
  const headline = caveats.length > 0 ? "CERTIFIED WITH CAVEATS" : "CERTIFIED";
  const outcome = tally(study, result, rejected.length);
  let verdict = bareVerdict("certified", headline, `The plan's rule was followed on the committed data: ${outcome}`);
  if (replay.measured.unchecked.size > 0) {
    const names = [...replay.measured.unchecked].map((name) => `'${name}'`).join(" and ");
    verdict = bareVerdict(
      "partly-checked",
      "PARTLY CHECKED, NOT CERTIFIED",
      `This page cannot recompute the logged values of ${names}, so it cannot certify the result. Every other ` +
        `check passed. If those values are right, the plan's rule gives the logged result: ${outcome} ` +
        "The command `pescrow verify` checks them too.",
    );
  }
  verdict.caveats = caveats;
  verdict.rejected = rejected.map(({ id }) => id);
  verdict.tables.push(decisions(study.plan, result, rejected));
  verdict.remarks.push(
    "This page does not run the checks at deposit again. It reports what the service logged of them (version " +
      `${replay.checksVersion}). The command \`pescrow verify\` does run them, and adds a caveat if one fires.`,
  );
  return verdict;
}

/**
 * Such as "3 of 6 hypotheses rejected." Co-primary rows count as the hypothesis that they test.
 *
 * @param {import("./study.js").Study} study
 * @param {import("./replay.js").Result} result
 * @param {number} rejectedRows
 */
function tally({ plan, released, conclusion }, { decision, size }, rejectedRows) {
  /** @type {string[] | undefined} */
  const names = decision.columns.get("hypothesis")?.data;
  const rejected = names ? new Set(names.filter((_, row) => decision.rejected.data[row])).size : rejectedRows;
  const tested = counted(names ? new Set(names).size : size, "hypothesis", "hypotheses");
  const when = plan.looks > 1 ? ` by look ${released} of ${plan.looks}` : "";
  const stopped = conclusion !== null && released > 0 && released < plan.looks;
  return `${grouped(rejected)} of ${tested} rejected${when}.${stopped ? " The trial was stopped at that look." : ""}`;
}

/**
 * What one of the certifier's files is, in a sentence. It fails if the bundle names its source, and this is another.
 *
 * @param {Examined} found
 * @param {string} name
 * @param {string} hash
 */
function matchFile({ study, replay: { deposits } }, name, hash) {
  for (const [document, logged] of study.documents) {
    if (logged === hash) return `${quoted(name)} is the plan's document ${quoted(document)}.`;
  }
  const replaced = study.events.find(({ command: { register, amend } }) =>
    [...register.documents, ...amend.documents].some((document) => hex(document.sha256) === hash),
  );
  demand(
    "document/replaced",
    replaced === undefined,
    `${quoted(name)} is of entry ${replaced?.number}; an amendment replaced it.`,
  );
  if (deposits.every(({ source }) => source.length === 0)) {
    return (
      `${quoted(name)} was NOT compared: it is none of the plan's documents, and the bundle names no source file. ` +
      "The command `pescrow verify --data` compares the values themselves."
    );
  }
  const looks = deposits.flatMap(({ source }, index) => (source[1] === hash ? [index + 1] : []));
  demand(
    "data/source",
    looks.length > 0,
    `${quoted(name)} is not, byte for byte, a file that the bundle names. If it should hold the same values in ` +
      "other bytes, compare them with `pescrow verify --data`.",
  );
  const what = study.plan.sequential === null ? "the data" : `look ${looks.join(", ")}`;
  return (
    `${quoted(name)} is the very file from which the depositor says that they read ${what}. This page does not ` +
    "read its values. The command `pescrow verify --data` does."
  );
}
