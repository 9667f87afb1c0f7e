import { cloneElement, type ComponentChildren, type VNode } from "preact";
import { useId } from "preact/hooks";

interface FieldProps {
  readonly label: ComponentChildren;
  readonly hint?: ComponentChildren;
  /** One control. */
  readonly children: VNode;
}

export function Field({ label, hint, children }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {cloneElement(children, { id, "aria-describedby": hint ? `${id}-hint` : undefined })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface ControlProps<Value> {
  readonly value: Value;
  onValue(value: Value): void;
  readonly id?: string;
  readonly name?: string;
  readonly class?: string;
  readonly "aria-label"?: string;
  readonly required?: boolean;
  readonly disabled?: boolean;
  readonly autofocus?: boolean;
}

interface TextProps extends ControlProps<string> {
  readonly placeholder?: string;
  readonly readOnly?: boolean;
}

/** These controls take names and code, which no browser should correct. */
const VERBATIM = { spellcheck: false, autocomplete: "off", autocapitalize: "off" } as const;

export function TextInput(
  { onValue, search, ...rest }: TextProps & { search?: boolean; list?: string },
): VNode {
  const type = (search ? "search" : "text") as "text";
  return (
    <input
      {...VERBATIM}
      {...rest}
      type={type}
      onInput={(e) => onValue(e.currentTarget.value)}
    />
  );
}

export function TextArea({ onValue, ...rest }: TextProps & { rows?: number }): VNode {
  return <textarea {...VERBATIM} {...rest} onInput={(e) => onValue(e.currentTarget.value)} />;
}

interface SelectProps<Value> extends ControlProps<Value> {
  /** Each is a value, or a value and its label. */
  readonly options: readonly (Value | readonly [Value, string])[];
}

export function Select<Value extends string>(
  { onValue, options, ...rest }: SelectProps<Value>,
): VNode {
  return (
    <select {...rest} onChange={(event) => onValue(event.currentTarget.value as Value)}>
      {options.map((option) => {
        const [value, label] = typeof option === "string" ? [option, option] : option;
        return <option key={value} value={value}>{label}</option>;
      })}
    </select>
  );
}

/** Its content is its label. Without any, give it an `aria-label`. */
export function Checkbox(
  { value, onValue, children, ...rest }: ControlProps<boolean> & { children?: ComponentChildren },
): VNode {
  return (
    <label class="check">
      <input
        {...rest}
        type="checkbox"
        checked={value}
        onChange={(event) => onValue(event.currentTarget.checked)}
      />
      {children}
    </label>
  );
}
