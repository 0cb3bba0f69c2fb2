// A plain textarea with clear letters, over a coloured copy of its lines. So undo, paste and screen readers just work.

import { button, byId, counted, element, span } from "./dom.js";

const input = byId("rules");
const copy = byId("lines");
const SEVERITIES = ["error", "sandbox", "warning", "skipped"];
const TOKEN = /([$%]\d|[$%]\{[^{}\s]*\}|(?<=\s)\[[^\s[\]]+\]\s*$)/;
let drawn = [];

function coloured(text) {
  if (/^\s*#/.test(text)) return [span("comment", text)];
  const [, name, rest] = /^(\s*\S*)(.*)$/s.exec(text);
  const pieces = rest.split(TOKEN).map((piece, at) => (at % 2 ? span(piece[0] === "[" ? "flags" : "variable", piece) : piece));
  return [span("directive", name), ...pieces];
}

/** Redraws only the lines that changed. */
export function draw() {
  const lines = input.value.split("\n");
  const most = Math.min(lines.length, drawn.length);
  let head = 0;
  let tail = 0;
  while (head < most && lines[head] === drawn[head]) head++;
  while (tail < most - head && lines.at(-1 - tail) === drawn.at(-1 - tail)) tail++;
  const rows = [...copy.children];
  rows.slice(head, rows.length - tail).forEach((row) => row.remove());
  const fresh = document.createDocumentFragment();
  for (const text of lines.slice(head, lines.length - tail)) fresh.append(element("div", "", coloured(text)));
  copy.insertBefore(fresh, rows[rows.length - tail] ?? null);
  drawn = lines;
}

function goTo(line) {
  const start = drawn.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  input.focus({ preventScroll: true });
  input.setSelectionRange(start, start);
  copy.children[line - 1]?.scrollIntoView({ block: "center" });
}

/** A line number, which leads to the line if that is in the editor. */
export function place({ file, line }) {
  if (file) return span("place other", line ? `${file}:${line}` : file);
  return line ? button("place", `Go to line ${line}`, () => goTo(line), `${line}`) : span("place none");
}

function mark(attribute, values) {
  for (const row of copy.querySelectorAll(`[${attribute}]`)) row.removeAttribute(attribute);
  for (const [line, value] of values) copy.children[line - 1]?.setAttribute(attribute, value);
}

/** `states` maps a line's number to what the chosen URL made of it. */
export const showWay = (states) => mark("data-way", states);

export function showFindings(findings, unshown) {
  const worstLast = findings
    .filter((found) => !found.file)
    .sort((one, other) => SEVERITIES.indexOf(other.severity) - SEVERITIES.indexOf(one.severity));
  mark("data-severity", worstLast.map((found) => [found.line, found.severity]));
  mark("data-message", worstLast.map((found) => [found.line, found.message]));

  const count = (severity) => findings.filter((found) => found.severity === severity).length;
  const parts = [
    count("error") && counted(count("error"), "error"),
    count("warning") && counted(count("warning"), "warning"),
    count("sandbox") && `${counted(count("sandbox"), "note")} from the sandbox`,
    count("skipped") && `${counted(count("skipped"), "line")} skipped`,
    unshown && `${unshown} more that asgi-rewrite check shows`,
  ].filter(Boolean);
  const verdict = parts.join(", ") || "No errors or warnings";
  if (byId("verdict").textContent !== verdict) byId("verdict").textContent = verdict;
  byId("verdict").className = parts.length ? "" : "clean";
  byId("findings").replaceChildren(...findings.map(listed));
}

function listed(found) {
  const text = element(
    "div",
    "",
    span("severity", found.severity),
    " ",
    span("message", found.message),
    found.name && [" ", span("name", `[${found.name}]`)],
    found.fix && element("div", "fix", found.fix),
    found.mended && element("code", "mended", found.mended),
  );
  return element("li", found.severity, place(found), text);
}
