// The list of URLs. It always ends in an empty row, and the row that has or last had the focus is the chosen one.

import { button, byId, chip, element, span } from "./dom.js";

const list = byId("urls");
const rows = () => [...list.children];
const inputOf = (row) => row.querySelector("input");
let changed = () => {};
let made = 0;

export const onChange = (listener) => (changed = listener);
export const texts = () => rows().slice(0, -1).map((row) => inputOf(row).value);
export const chosen = () => rows().findIndex((row) => row.ariaCurrent);

export function fill(urls, number) {
  list.replaceChildren(...[...urls, ""].map(newRow));
  choose(rows()[number] ?? rows()[0]);
}

function choose(row) {
  for (const other of rows()) other.ariaCurrent = other === row ? "true" : null;
}

function edited() {
  if (inputOf(list.lastChild).value) list.append(newRow(""));
  changed();
}

function remove(row, next) {
  row.remove();
  inputOf(next).focus();
  edited();
}

function newRow(text) {
  const input = element("input");
  Object.assign(input, { value: text, spellcheck: false, autocapitalize: "off", ariaLabel: "URL" });
  input.placeholder = "Add a /path or a whole URL";
  const outcome = element("div", "outcome");
  input.setAttribute("aria-describedby", (outcome.id = `outcome-${made++}`));
  const cross = button("remove", "Remove this URL", () => remove(row, row.nextSibling), "×");
  cross.tabIndex = -1; // by keyboard: empty the row, then Backspace
  const row = element("li", "", input, outcome, cross);
  outcome.addEventListener("click", () => input.focus());
  input.addEventListener("input", edited);
  input.addEventListener("focus", () => row.ariaCurrent || (choose(row), changed()));
  input.addEventListener("keydown", (event) => event.isComposing || (key(row, event.key) && event.preventDefault()));
  input.addEventListener("paste", (event) => pasteMany(row, event));
  return row;
}

/** Says whether the key was ours. */
function key(row, name) {
  const { previousSibling: above, nextSibling: below } = row;
  if (name === "ArrowUp" || name === "ArrowDown") {
    inputOf((name === "ArrowUp" ? above : below) ?? row).focus();
  } else if (name === "Enter" && below) {
    if (inputOf(below).value) row.after(newRow(""));
    inputOf(row.nextSibling).focus();
  } else if (name === "Backspace" && below && !inputOf(row).value) {
    remove(row, above ?? below);
  } else {
    return false;
  }
  return true;
}

function pasteMany(row, event) {
  const lines = event.clipboardData.getData("text").split(/[\r\n]+/).filter((line) => line.trim());
  if (lines.length < 2) return;
  event.preventDefault();
  if (!inputOf(row).value) inputOf(row).value = lines.shift();
  row.after(...lines.map(newRow));
  edited();
}

function summary(result) {
  if (!result) return [];
  if (result.problem) return [chip({ tone: "failure", label: "?" }), span("target", result.problem)];
  const { hops, loop, doubt } = result;
  const [first, last] = [hops[0], hops.at(-1)];
  if (loop) return [chip({ tone: "failure", label: "loop" }), span("target", `${first.label} to ${first.short}`)];
  const redirects = hops.filter((hop) => hop.tone === "redirect").length;
  const refused = hops.length > 1 && ["refusal", "failure"].includes(last.tone);
  return [
    chip(first),
    span(first.tone === "pass" || !first.target ? "target quiet" : "target", first.short),
    redirects > 1 && span("more", `${redirects} redirects`),
    refused && [span("more", "then"), chip(last)],
    doubt && span("more", "unsure"),
  ];
}

export function showResults(results) {
  rows().forEach((row, number) => {
    const outcome = row.querySelector(".outcome");
    outcome.replaceChildren(...summary(results[number]).flat().filter(Boolean));
    outcome.title = outcome.querySelector(".target")?.textContent ?? "";
  });
}
