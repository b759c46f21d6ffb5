import { runCommand } from "../run-command.ts";
import { injectVarArguments } from "../var-arguments.ts";

void runCommand(injectVarArguments(process.argv.slice(2)));
