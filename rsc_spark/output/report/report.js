"use strict";
// Text from the user's data is never parsed as HTML: it is set as textContent or as an attribute's value.
const ROWS_PER_PAGE = 200, MAX_LINKS = 20, WIDTH = 600, HEIGHT = 380;
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#rules").textContent);
const names = new Map(data.names);
const formatSet = (set) => (set.length > 1 ? `{${set.map((item) => names.get(item)).join(", ")}}` : names.get(set[0]));
const formatSide = (sets) => sets.map(formatSet).join(", ");
const has = (key) => data.columns.some((column) => column.key === key);
const SIDES = { antecedent: "before", consequent: "after" }, TEXTS = ["sequence", "item", ...Object.keys(SIDES)];
// A row is a rule, or a recommendation with the rule that made it. `texts` has each cell as it is shown.
const rules = data.rows.map((cells, index) => {
  const rule = { position: index + 1, texts: {} };
  data.columns.forEach(({ key }, at) => {
    const cell = cells[at];
    if (!TEXTS.includes(key)) [rule[key], rule.texts[key]] = cell;
    else [rule[key], rule.texts[key]] = [cell, key in SIDES ? formatSide(cell) : key === "item" ? names.get(cell) : cell];
  });
  const { antecedent: before, consequent: after } = rule.texts, steps = [...rule.antecedent, ...rule.consequent];
  const words = [before, after, ...steps.flat(), rule.sequence ?? ""].join("\n").toLowerCase();
  return { ...rule, before, after, words, pattern: JSON.stringify(steps) };
});
const decimals = rules.every((rule) => Number.isInteger(rule.utility)) ? 0 : 2;
const amount = (value) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: value < 1 ? 6 : decimals });
const whole = (value) => value.toLocaleString("en");
const percent = (value) => (value === null ? "-" : `${(100 * value).toFixed(1)}%`);
const extreme = (pick, values) => values.reduce((a, b) => pick(a, b));
const FORMATS = { position: whole, utility: amount, confidence: percent };
// `scale` turns what is typed into the column's own unit.
const filters = [
  { key: "support", label: "Support at least" },
  { key: "confidence", label: "Confidence (%) at least", scale: (typed) => typed / 100 },
  { key: "lift", label: "Lift at least" },
  { key: "improvement", label: "Improvement at least" },
  { key: "adjusted_lift", label: "Adjusted lift at least" },
  { key: "q_value", label: "q at most", isMaximum: true },
  { key: "median_delay", label: "Median delay at most", isMaximum: true, scale: (typed) => typed * ($("#unit")?.value ?? 1) },
  { key: "score", label: "Score at least" },
  { key: "rank", label: "Rank at most", isMaximum: true },
].filter(({ key }) => has(key));
const columns = [{ key: "position", heading: "#", descending: false }, ...data.columns];
const view = { key: "position", descending: false, rows: ROWS_PER_PAGE, matching: rules, opened: new Set() };

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// Undefined figures come last in either direction.
function compare(first, second) {
  const { key, descending } = view, isText = TEXTS.includes(key);
  const [a, b] = [first, second].map((rule) => (isText ? rule.texts[key] : rule[key]));
  if (a === null || b === null) return (a === null) - (b === null);
  return (descending ? -1 : 1) * (isText ? a.localeCompare(b, "en", { numeric: true }) : a - b);
}

function drawRow(rule, attributes) {
  const row = add($("tbody"), "tr", attributes);
  for (const { key } of columns) {
    if (key in SIDES) {
      const cell = add(row, "td", { class: SIDES[key] });
      for (const set of rule[key]) add(cell, "span", { title: set.join(", ") }, formatSet(set));
    } else if (TEXTS.includes(key)) add(row, "td", { title: rule[key] }, rule.texts[key]);
    else add(row, "td", { class: "figure" }, key in FORMATS ? FORMATS[key](rule[key]) : rule.texts[key]);
  }
  return row;
}

// The rules that cut one pattern in different places are a group, and the first in the table's order stands for it.
function drawTable() {
  const { key, descending } = view, isGrouped = $("#group").checked, groups = new Map();
  for (const rule of [...view.matching].sort(compare)) {
    const id = isGrouped ? rule.pattern : rule.position;
    if (!groups.has(id)) groups.set(id, []);
    groups.get(id).push(rule);
  }
  $("tbody").replaceChildren();
  for (const [first, ...others] of [...groups.values()].slice(0, view.rows)) {
    const row = drawRow(first, {}), isOpen = view.opened.has(first.pattern);
    if (!others.length) continue;
    const text = `${isOpen ? "hide " : ""}${others.length} other cut${others.length > 1 ? "s" : ""}`;
    add(row.querySelector(".after"), "button", { "aria-expanded": isOpen }, text).addEventListener("click", () => {
      view.opened[isOpen ? "delete" : "add"](first.pattern);
      drawTable();
    });
    if (isOpen) for (const rule of others) drawRow(rule, { class: "cut" });
  }
  for (const heading of document.querySelectorAll("th")) {
    heading.setAttribute("aria-sort", heading.dataset.key !== key ? "none" : descending ? "descending" : "ascending");
  }
  const patterns = isGrouped ? `, in ${whole(groups.size)} pattern${groups.size === 1 ? "" : "s"}` : "";
  $("#matches").textContent = `${whole(view.matching.length)} of the ${whole(rules.length)} ${data.noun}s on this page${patterns}`;
  $("#more").hidden = groups.size <= view.rows;
  $("#more").textContent = `Showing ${whole(view.rows)} of ${whole(groups.size)}. Show more`;
}

// Returns round tick values that span the data, and a function that maps a value to a position from `from` to `to`.
function axis(values, from, to) {
  const low = extreme(Math.min, values), high = extreme(Math.max, values);
  const rough = (high - low || high || 1) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const last = Math.max(Math.ceil(high / step - 1e-9), 1), first = Math.min(Math.floor(low / step + 1e-9), last - 1);
  return {
    ticks: Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step),
    at: (value) => from + ((value / step - first) / (last - first)) * (to - from),
  };
}

function drawScatter(svg) {
  const left = 70, right = WIDTH - 20, top = 24, bottom = HEIGHT - 40;
  const x = axis(rules.map((rule) => rule.confidence ?? 0), left, right);
  const y = axis(rules.map((rule) => rule.utility), bottom, top);
  const label = (at, anchor, text) => add(svg, "text", { ...at, "text-anchor": anchor, class: "tick" }, text);
  for (const tick of x.ticks) {
    add(svg, "line", { x1: x.at(tick), x2: x.at(tick), y1: top, y2: bottom });
    label({ x: x.at(tick), y: bottom + 18 }, "middle", `${whole(100 * tick)}%`);
  }
  for (const tick of y.ticks) {
    add(svg, "line", { x1: left, x2: right, y1: y.at(tick), y2: y.at(tick) });
    const notation = tick < 1e8 ? "standard" : "compact";
    label({ x: left - 10, y: y.at(tick) + 4 }, "end", tick.toLocaleString("en", { notation, maximumSignificantDigits: 6 }));
  }
  label({ x: (left + right) / 2, y: HEIGHT - 4 }, "middle", "confidence");
  label({ x: left - 10, y: 10 }, "end", "utility");
  const most = extreme(Math.max, rules.map((rule) => rule.support)) || 1;
  for (const rule of view.matching.filter(({ confidence }) => confidence !== null)) {
    const r = 2 + 5 * Math.sqrt(rule.support / most);
    const figures = `utility ${amount(rule.utility)}, support ${whole(rule.support)}, ${percent(rule.confidence)}`;
    const dot = add(svg, "circle", { cx: x.at(rule.confidence), cy: y.at(rule.utility), r });
    add(dot, "title", {}, `${rule.before} \u2192 ${rule.after}\n${figures}`);
  }
}

// A link joins the last step of an antecedent to the first step of its consequent. Its width shows the utility of
// the first rule that has this link.
function drawFlow(svg) {
  const links = new Map();
  for (const rule of view.matching) {
    const ends = [rule.antecedent.at(-1), rule.consequent[0]].map((set) => JSON.stringify(set)), key = JSON.stringify(ends);
    if (!links.has(key) && links.size < MAX_LINKS) links.set(key, { ends, rule, y: [] });
  }
  const bands = [...links.values()], gap = 9;
  const total = bands.reduce((sum, band) => sum + band.rule.utility, 0) || 1;
  const room = Math.min(HEIGHT - 12 - (gap + 3) * bands.length, 40 * bands.length);
  for (const band of bands) band.width = 3 + (room * band.rule.utility) / total;
  const edges = [205, WIDTH - 205];
  ["before", "after"].forEach((name, side) => {
    const items = [...new Set(bands.map((band) => band.ends[side]))];
    let y = (HEIGHT - bands.reduce((sum, band) => sum + band.width, 0) - gap * (items.length - 1)) / 2;
    for (const item of items) {
      const start = y, text = formatSet(JSON.parse(item));
      for (const band of bands.filter((each) => each.ends[side] === item)) {
        band.y[side] = y + band.width / 2;
        y += band.width;
      }
      add(svg, "rect", { x: edges[side] - (side ? 0 : 6), y: start, width: 6, height: y - start, class: name });
      const at = { x: edges[side] + (side ? 10 : -10), y: (start + y) / 2 + 4, "text-anchor": side ? "start" : "end" };
      add(add(svg, "text", at, text.length > 26 ? `${text.slice(0, 25)}\u2026` : text), "title", {}, text);
      y += gap;
    }
  });
  for (const { y, width, rule } of bands) {
    const d = `M${edges[0]},${y[0]}C${WIDTH / 2},${y[0]} ${WIDTH / 2},${y[1]} ${edges[1]},${y[1]}`;
    const path = add(svg, "path", { d, "stroke-width": width });
    add(path, "title", {}, `${rule.before} \u2192 ${rule.after}\nutility ${amount(rule.utility)}`);
  }
}

function passes(rule, { key, input, isMaximum, scale = (typed) => typed }) {
  if (input.value === "") return true;
  // The slack is for rounding: a lift of exactly 0.8 may be stored as 0.7999999999999999.
  const limit = scale(input.valueAsNumber), slack = 1e-12 * Math.abs(limit);
  return rule[key] !== null && (isMaximum ? rule[key] <= limit + slack : rule[key] >= limit - slack);
}

function search() {
  const words = $("#search").value.toLowerCase().split(/\s+/);
  view.matching = rules.filter(
    (rule) => words.every((word) => rule.words.includes(word)) && filters.every((filter) => passes(rule, filter)),
  );
  view.rows = ROWS_PER_PAGE;
  for (const [svg, draw] of has("utility") ? [[$("#scatter"), drawScatter], [$("#flow"), drawFlow]] : []) {
    svg.replaceChildren();
    draw(svg);
  }
  drawTable();
}

function addUnits(label) {
  const units = data.delayUnit === "days" ? { days: 1 } : { seconds: 1, minutes: 60, hours: 3600, days: 86400 };
  const select = add(label, "select", { id: "unit", "aria-label": "Unit of the delay" });
  const longest = extreme(Math.max, [0, ...rules.map((rule) => rule.median_delay ?? 0)]);
  for (const [name, value] of Object.entries(units)) {
    add(select, "option", { value }, name);
    if (2 * value <= longest) select.value = value;
  }
}

for (const filter of filters) {
  const label = $("#filters").insertBefore(add($("#filters"), "label", {}, filter.label), $("#grouping"));
  filter.input = add(label, "input", { id: `filter-${filter.key}`, type: "number", step: "any" });
  if (filter.key === "median_delay" && data.delayUnit) addUnits(label);
}
for (const { key, heading, descending } of columns) {
  const cell = add($("thead tr"), "th", { "data-key": key, class: TEXTS.includes(key) ? "" : "figure" });
  add(cell, "button", {}, heading);
  cell.addEventListener("click", () => {
    Object.assign(view, { key, descending: key === view.key ? !view.descending : descending });
    drawTable();
  });
  if (key === data.sort && !TEXTS.includes(key)) Object.assign(view, { key, descending });
}
for (const controls of [$("#search"), $("#filters")]) controls.addEventListener("input", search);
$("#more").addEventListener("click", () => {
  view.rows += 5 * ROWS_PER_PAGE;
  drawTable();
});
$("#pictures").hidden = $("#grouping").hidden = !has("utility");
if (has("sequence")) $("#search").placeholder = "Search items and sequences";
$(rules.length ? "main" : "#nothing").hidden = false;
if (rules.length) search();
