// All text enters the page through `element`, as text nodes. Nothing is ever parsed as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.flat(2).filter(Boolean));
  return made;
}

export const span = (className, ...children) => element("span", className, ...children);

export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const chip = ({ tone, label }) => span(`chip ${tone}`, label);

export function button(className, label, act, ...children) {
  const made = element("button", className, ...children);
  made.type = "button";
  if (label) made.ariaLabel = made.title = label;
  made.addEventListener("click", act);
  return made;
}
