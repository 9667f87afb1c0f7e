/// <reference lib="dom" />
export { Button } from "./button.tsx";
export { Confirm, Dialog, useDialog } from "./dialog.tsx";
export { Editor, type EditorProps } from "./editor.tsx";
export { Checkbox, Field, Select, TextArea, TextInput } from "./fields.tsx";
export { Form } from "./form.tsx";
export { formatCount, formatDuration, formatSize } from "./format.ts";
export { Icon } from "./icon.tsx";
export { type Loaded, useLoad } from "./load.ts";
export { LoadError, Notice, type Notices, type Tone, useNotice } from "./notice.tsx";
export { Badge, Card, Facts, Failure, Output, PageHeader, Tabs } from "./parts.tsx";
export { Empty, Loading, NeedsDatabase } from "./states.tsx";
export { type Column, Table } from "./table.tsx";
export { Age, formatMoment } from "./time.tsx";
