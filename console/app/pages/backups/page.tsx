export { Backups as default } from "./list.tsx";
