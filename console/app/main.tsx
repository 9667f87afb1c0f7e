import { render } from "preact";
import { Shell } from "./shell/shell.tsx";

document.body.replaceChildren();
render(<Shell />, document.body);
