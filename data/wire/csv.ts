/** Marks the file as UTF-8 for Excel. */
export const BYTE_ORDER_MARK = "\ufeff";

const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i;
/** What a spreadsheet runs as a formula. East Asian versions take the wide signs too. */
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;
/** What it would turn into a number, so that `007` lost its zeros. */
const LIKE_A_NUMBER = /^\s*(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i;

/**
 * One line, as RFC 4180 has it. NULL is an empty field and empty text is `""`, as in PostgreSQL's
 * COPY. Unless `exact`, an apostrophe goes before text that a spreadsheet would not keep as text.
 */
export function csvLine(
  values: readonly (string | null)[],
  numeric: readonly boolean[] = [],
  exact = false,
): string {
  const fields = values.map((value, index) => {
    if (value === null) return "";
    if (numeric[index] && NUMBER.test(value)) return value;
    const mark = !exact && (FORMULA.test(value) || LIKE_A_NUMBER.test(value)) ? "'" : "";
    return `"${mark}${value.replaceAll('"', '""')}"`;
  });
  return `${fields.join(",")}\r\n`;
}
