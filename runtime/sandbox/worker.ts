/** The entry point of every Worker. The function's code arrives later, as a message. */
import { captureConsole } from "./capture_console.ts";
import { lockDown } from "./lock_down.ts";
import { Shell } from "./shell.ts";

const shell = new Shell();
captureConsole((level, line) => shell.log(level, line));
lockDown((code) => shell.exit(code));
shell.start();
