// One field for each setting. The common ones have controls of their own, and the rest take JSON.

import { byId, html, syncChildren } from "./dom.js";

// `options` makes a menu and `slider` gives its range. Both are functions of the daemon's answer.
const MAIN = {
  preset: {
    hint: "a named set of settings",
    options: ({ presets }) => Object.keys(presets).map((name) => name || null),
  },
  k: { hint: "items on the page" },
  diversity: { hint: "relevance to variety", slider: () => 1 },
  min_distance: { hint: "keeps twins apart", slider: ({ settings }) => Math.max(1, 2 * settings.min_distance) },
  measure: { hint: "how variety is counted", options: ({ measures }) => measures },
  normalize: { hint: "rescales relevance", options: () => [false, true, "log"] },
  lead: { hint: "the top item goes first", options: () => [false, true] },
  stickiness: { hint: "favours what is on show", slider: ({ settings }) => Math.max(0.5, 2 * settings.stickiness) },
};

const written = (value) => (value === null ? "" : typeof value === "string" ? value : JSON.stringify(value));

/** As `--set` reads a value, but for ".5" and "1.", which people type into a field. */
function parsed(text) {
  if (/^-?(\d+\.|\.\d+)$/.test(text.trim())) return Number(text);
  try {
    // JSON.stringify would turn an overflow into null, which means the default.
    return JSON.parse(text.trim() || "null", (_, value) => (Math.abs(value) === Infinity ? text : value));
  } catch {
    return text.trim();
  }
}

function create(name, known) {
  const { hint = "", options, slider } = MAIN[name] ?? {};
  const attributes = { id: `set-${name}`, name };
  const control = options
    ? html(
        "select",
        attributes,
        ...options(known).map((each) => html("option", { value: written(each) }, written(each) || "none")),
      )
    : html("input", { ...attributes, autocomplete: "off", autocapitalize: "off", spellcheck: false });
  const range = slider ? [html("input", { type: "range", name, "aria-label": `${name} slider`, min: 0 })] : [];
  return html(
    "div",
    { class: "field" },
    html("div", {}, html("label", { for: attributes.id }, name), " ", html("span", { class: "note" }, hint)),
    html("div", { class: "controls" }, ...range, control),
  );
}

export function drawFields(draft) {
  const { known } = draft;
  const others = Object.keys(known?.settings ?? {}).filter((name) => !(name in MAIN));
  const plan = {
    key: (name) => name,
    create: (name) => create(name, known),
    update(field, name) {
      field.classList.toggle("changed", draft.differs(name));
      for (const control of field.querySelectorAll("[name]")) {
        if (control.type === "range") {
          control.max = MAIN[name].slider(known);
          control.step = "any";
        }
        // Rewriting what is being typed would turn "0." into "0".
        const typing = control.type === "text" && control === document.activeElement;
        if (!typing && control.value !== written(draft.value(name))) control.value = written(draft.value(name));
      }
    },
  };
  syncChildren(byId("main-fields"), known ? Object.keys(MAIN) : [], plan);
  syncChildren(byId("other-fields"), others, plan);
  byId("apply").disabled = byId("discard").disabled = draft.empty;
}

export function onField(set) {
  byId("settings").addEventListener("submit", (event) => event.preventDefault());
  byId("settings").addEventListener("input", ({ target: { name, type, value, max } }) => {
    const decimals = Math.max(0, 2 - Math.floor(Math.log10(Math.max(1, max))));
    set(name, type === "range" ? Number(Number(value).toFixed(decimals)) : parsed(value));
  });
}
