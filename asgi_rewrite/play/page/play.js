// Reads the controls, asks the server, and hands each part of the answer to the module that draws it.

import { byId, counted, element } from "./dom.js";
import * as editor from "./editor.js";
import * as urls from "./urls.js";
import * as way from "./way.js";

const SITE_FIELDS = ["rules", "dialect", "context", "folder", "root", "files"];
const REQUEST_FIELDS = ["method", "headers", "client"];
const PAUSE_MS = 120;

const main = document.querySelector("main");
const moduleBoxes = () => [...byId("modules").querySelectorAll("input[name]")];
const valuesOf = (names) => Object.fromEntries(names.map((name) => [name, byId(name).value]));

let opening;
let suggest = false;
let cases = "";
let timer;
let edits = 0;
let asking = false;

function job() {
  const modules = moduleBoxes().filter((box) => box.checked).map((box) => box.name);
  return {
    site: { ...valuesOf(SITE_FIELDS), modules },
    requests: { ...valuesOf(REQUEST_FIELDS), urls: urls.texts(), chosen: urls.chosen(), suggest },
  };
}

function fill({ site, requests }) {
  for (const name of SITE_FIELDS) byId(name).value = site[name];
  for (const name of REQUEST_FIELDS) byId(name).value = requests[name];
  for (const box of moduleBoxes()) box.checked = site.modules.includes(box.name);
  urls.fill(requests.urls, requests.chosen);
  suggest = requests.suggest;
  changed();
}

function summarise({ site, requests }) {
  const lines = (text) => text.split("\n").filter((line) => /^\S/.test(line)).length;
  const all = site.modules.length === opening.modules.length;
  byId("folder-label").hidden = site.context !== "htaccess";
  byId("all-modules").checked = all;
  byId("modules-summary").textContent = all ? "all" : site.modules.join(", ") || "none";
  byId("files-summary").textContent = lines(site.files) ? `${lines(site.files)} listed` : "none exist";
  byId("request-summary").textContent =
    `${requests.method || "GET"} from ${requests.client}` +
    (lines(requests.headers) ? `, with ${counted(lines(requests.headers), "header")}` : "");
}

function changed() {
  edits++;
  main.ariaBusy = "true";
  editor.draw();
  summarise(job());
  clearTimeout(timer);
  timer = setTimeout(ask, PAUSE_MS);
}

async function fetched(name, options) {
  try {
    return await (await fetch(name, options)).json();
  } catch {
    return { problem: "there is no answer. Is asgi-rewrite play still running?" };
  }
}

/** One question at a time. An answer to text that has since changed is dropped. */
async function ask() {
  if (asking) return;
  asking = true;
  const [asked, current] = [edits, job()];
  remember(current);
  const body = new Blob([JSON.stringify(current)], { type: "application/json" });
  const answer =
    body.size > opening.most_bytes
      ? { problem: `the text is larger than the limit of ${opening.most_bytes >> 20} MB` }
      : await fetched("run", { method: "POST", body });
  asking = false;
  if (asked !== edits) return ask();
  show(answer);
  main.ariaBusy = "false";
}

function showProblem(problem) {
  byId("problem").hidden = !problem;
  byId("problem").textContent = problem ? `Not run: ${problem}` : "";
}

function show(answer) {
  showProblem(answer.problem);
  if (suggest && answer.urls && !urls.texts().length) urls.fill(answer.urls, 0);
  if (suggest && !answer.problem) {
    suggest = false;
    setTimeout(changed);
  }
  editor.showFindings(answer.findings ?? [], answer.unshown);
  byId("report").hidden = !answer.findings;
  byId("urls").classList.toggle("stale", !answer.results);
  byId("save").disabled = !answer.results?.some((result) => result?.hops);
  if (answer.results) {
    cases = answer.cases;
    urls.showResults(answer.results);
    way.showResult(answer.results[urls.chosen()]);
  } else {
    way.showMessage(answer.problem ? "Nothing was run." : "A server would not start on these rules. Mend the errors first.");
  }
}

function save() {
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([cases], { type: "text/plain" }));
  link.download = "cases.txt";
  link.click();
  URL.revokeObjectURL(link.href);
}

function remember(current) {
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify({ ...current, opened: opening.site }));
  } catch {
    // The storage is full or switched off, so a reload starts over.
  }
}

/** After a reload, what was typed is back, but for what has changed on the disk since. */
function remembered() {
  try {
    const { site, requests, opened } = JSON.parse(sessionStorage.getItem(location.pathname));
    for (const name of ["rules", "files"]) if (opened[name] !== opening.site[name]) site[name] = opening.site[name];
    return { site, requests };
  } catch {
    return opening;
  }
}

async function start() {
  opening = await fetched("opening");
  if (opening.problem) return showProblem(opening.problem);
  byId("source").textContent = opening.name ? `A copy of ${opening.name}. The file stays as it is.` : "An example";
  if (opening.name) document.title = `${opening.name} - ${document.title}`;
  byId("cut-short").hidden = !opening.cut_short;
  byId("files-drawer").open = opening.cut_short;
  byId("dialect").append(...opening.dialects.map((name) => new Option(name)));
  for (const name of opening.modules) {
    byId("modules").append(element("label", "", Object.assign(element("input"), { type: "checkbox", name }), name));
  }
  byId("all-modules").addEventListener("input", ({ target }) => moduleBoxes().forEach((box) => (box.checked = target.checked)));
  for (const name of [...SITE_FIELDS, ...REQUEST_FIELDS, "modules"]) byId(name).addEventListener("input", changed);
  for (const name of ["dialect", "context"]) byId(name).addEventListener("change", changed);
  byId("save").addEventListener("click", save);
  byId("reset").addEventListener("click", () => confirm("Drop all that you have typed here?") && fill(opening));
  urls.onChange(changed);
  fill(remembered());
}

start();
