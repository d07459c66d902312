// Making elements. Text only ever goes in as text.

function byId(id) {
  return document.getElementById(id);
}

function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(element, attributes, children = []) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Buttons for choices that have a `name`; `choose(choice)` is called on a click. */
function buttons(group, choices, choose) {
  for (const choice of choices) {
    const button = html("button", { type: "button" }, choice.name);
    button.addEventListener("click", () => choose(choice));
    group.append(button);
  }
}

function markPressed(group, name) {
  for (const button of group.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.textContent === name);
  }
}

function swatch(name, colour) {
  return html("span", { class: "swatch", style: `--ink: ${colour}` }, name);
}

/** With so many decimals, and no minus before a zero. */
function fixed(value, decimals) {
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals);
}

function significant(value, digits) {
  return String(Number(value.toPrecision(digits)));
}
