// Draws the chosen URL's way: each request of a redirect chain, its passes, and the lines that were tried.

import { byId, chip, counted, element, span } from "./dom.js";
import { place, showWay } from "./editor.js";

const VERDICTS = {
  rule: { applied: "applied", stopped: "stopped by a condition", missed: "no match" },
  condition: { held: "true", missed: "false" },
  header: { held: "applied", missed: "no change" },
};
const COLOURS = 4;
const MOST_OPENED = 8;

const colour = (number) => `group-${((number - 1) % COLOURS) + 1}`;
const value = (text) => text || span("empty", "empty");

function seen({ saw, captures }) {
  const pieces = saw.map(([text, number]) => (number ? element("mark", colour(number), text) : text));
  return element(
    "div",
    "seen",
    span("", span("word", "saw "), element("code", "subject", saw.length ? pieces : value(""))),
    captures.map(([number, name, text]) => span("capture", element("b", colour(number), name), " ", value(text))),
  );
}

function tried(item) {
  const head = element(
    "div",
    "head",
    place(item),
    element("code", "text", item.text),
    span("state", VERDICTS[item.kind][item.state]),
  );
  const did = item.did && element("div", "seen", element("code", "subject", item.did));
  return element("li", `${item.kind} ${item.state}`, head, item.saw && seen(item), did, steps(item.children));
}

function fold({ count, subject, children }, siblings) {
  const summary = element("summary", "", `${counted(count, "rule")} did not match `, element("code", "", subject));
  const details = element("details", "", summary);
  details.open = count <= MOST_OPENED && siblings.every((item) => ["pass", "fold"].includes(item.kind)); // there is nothing else to see
  const rest = count > children.length && element("p", "hint", `and ${count - children.length} more`);
  details.addEventListener("toggle", () => details.append(element("div", "", steps(children), rest)), { once: true });
  return element("li", "fold", details);
}

function step(item, at, siblings) {
  if (item.kind === "fold") return fold(item, siblings);
  if (item.kind in VERDICTS) return tried(item);
  if (item.kind === "pass") {
    const [, title, url] = /^([^:]*):? ?(.*)$/s.exec(item.text);
    return element("li", "pass-title", element("b", "", title), element("code", "", url));
  }
  if (item.kind === "note") {
    return element("li", "note", element("div", "head", place(item), span("text", item.text)), steps(item.children));
  }
  return element("li", item.kind, element("code", "", item.text));
}

const steps = (items) => items.length > 0 && element("ol", "steps", items.map(step));

function request(hop, number) {
  const title = element("h3", "", number > 0 && span("word", "then "), element("b", "", hop.method), " ", hop.url);
  const headers = hop.headers.map(([name, text]) => element("div", "", element("dt", "", `${name}:`), " ", element("dd", "", text)));
  const end = element(
    "div",
    `end ${hop.tone}`,
    element("p", "", chip(hop), " ", hop.sentence, " ", hop.tone !== "redirect" && element("code", "", hop.target)),
    headers.length > 0 && hop.supposed && element("p", "hint", `If it answers ${hop.supposed}, the response also gets:`),
    headers.length > 0 && element("dl", "", headers),
  );
  return element("article", "hop", title, steps(hop.way), end);
}

function remarks({ hops, loop, doubt, notes }) {
  const last = hops.at(-1);
  return [
    loop && element("p", "remark error", "These redirects go round in a loop, so a browser gives up."),
    doubt && element("p", "remark sandbox", `Unsure: ${doubt}.`),
    last.tone === "proxy" && element("p", "remark sandbox", "Nothing was sent: play connects to nothing."),
    !loop && last.tone === "redirect" && last.target && element("p", "remark", "Not followed: the rules do not name that host."),
    ...notes.map((note) => element("p", "remark warning", `Note: ${note}.`)),
  ].filter(Boolean);
}

function gather(items, states) {
  for (const { kind, state, file, line, children } of items) {
    const shown = kind === "note" ? "held" : state;
    const worthMarking = shown && (kind === "condition" || shown !== "missed");
    if (worthMarking && line && !file && !["applied", "held"].includes(states.get(line))) states.set(line, shown);
    gather(children, states);
  }
}

export function showMessage(text) {
  byId("way").replaceChildren(element("p", "remark", text));
  byId("chain").replaceChildren();
  showWay([]);
}

export function showResult(result) {
  if (!result?.hops) return showMessage(result?.problem ?? "Type or choose a URL to see its way through the rules.");
  byId("way").replaceChildren(...result.hops.map(request), ...remarks(result));
  const links = result.hops.slice(0, 5).map(chip);
  if (result.loop) links.push(chip({ tone: "failure", label: "loop" }));
  byId("chain").replaceChildren(...links.flatMap((link, at) => (at ? [span("word", " → "), link] : [link])));
  const states = new Map();
  for (const hop of result.hops) gather(hop.way, states);
  showWay(states);
}
