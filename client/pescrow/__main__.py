from pescrow.cli import main

main(prog_name="pescrow")
