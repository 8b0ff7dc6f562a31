"use strict";
// Text from the user's data is never parsed as HTML: it is set as textContent or as an attribute's value.
const ROWS_PER_PAGE = 200, MAX_LINKS = 20, WIDTH = 600, HEIGHT = 380;
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#rules").textContent);
const names = new Map(data.names);
const formatItems = (items) => items.map((item) => names.get(item)).join(", ");
const rules = data.rules.map((rule, index) => {
  const before = formatItems(rule.antecedent), after = formatItems(rule.consequent);
  const words = [before, after, ...rule.antecedent, ...rule.consequent].join("\n").toLowerCase();
  return { ...rule, rank: index + 1, before, after, words };
});
const decimals = rules.every((rule) => Number.isInteger(rule.utility)) ? 0 : 2;
const amount = (value) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: value < 1 ? 6 : decimals });
const whole = (value) => value.toLocaleString("en");
const percent = (value) => `${(100 * value).toFixed(1)}%`;
const extreme = (pick, values) => values.reduce((a, b) => pick(a, b));
const view = { key: "rank", descending: false, rows: ROWS_PER_PAGE, matching: rules };

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function drawTable() {
  const { key, descending } = view;
  const compare = (a, b) => (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  const sorted = [...view.matching].sort((a, b) => (descending ? -1 : 1) * compare(a[key], b[key]));
  $("tbody").replaceChildren();
  for (const rule of sorted.slice(0, view.rows)) {
    const row = add($("tbody"), "tr");
    add(row, "td", { class: "figure" }, whole(rule.rank));
    for (const [side, items] of [["before", rule.antecedent], ["after", rule.consequent]]) {
      const cell = add(row, "td", { class: side });
      for (const item of items) add(cell, "span", { title: item }, names.get(item));
    }
    for (const text of [amount(rule.utility), whole(rule.support), percent(rule.confidence)]) {
      add(row, "td", { class: "figure" }, text);
    }
  }
  for (const heading of document.querySelectorAll("th")) {
    heading.setAttribute("aria-sort", heading.dataset.key !== key ? "none" : descending ? "descending" : "ascending");
  }
  $("#more").hidden = sorted.length <= view.rows;
  $("#more").textContent = `Showing ${whole(view.rows)} of ${whole(sorted.length)}. Show more`;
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
  const x = axis(rules.map((rule) => rule.confidence), left, right);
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
  const most = extreme(Math.max, rules.map((rule) => rule.support));
  for (const rule of view.matching) {
    const r = 2 + 5 * Math.sqrt(rule.support / most);
    const figures = `utility ${amount(rule.utility)}, support ${whole(rule.support)}, ${percent(rule.confidence)}`;
    const dot = add(svg, "circle", { cx: x.at(rule.confidence), cy: y.at(rule.utility), r });
    add(dot, "title", {}, `${rule.before} \u2192 ${rule.after}\n${figures}`);
  }
}

// A link joins the last item of an antecedent to the first item of its consequent. Its width shows the utility of
// the best rule that has this link.
function drawFlow(svg) {
  const links = new Map();
  for (const rule of view.matching) {
    const ends = [rule.antecedent.at(-1), rule.consequent[0]], key = JSON.stringify(ends);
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
      const start = y, text = names.get(item);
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

function search() {
  const words = $("#search").value.toLowerCase().split(/\s+/);
  view.matching = rules.filter((rule) => words.every((word) => rule.words.includes(word)));
  view.rows = ROWS_PER_PAGE;
  $("#matches").textContent = `${whole(view.matching.length)} of the ${whole(rules.length)} rules on this page`;
  for (const [svg, draw] of [[$("#scatter"), drawScatter], [$("#flow"), drawFlow]]) {
    svg.replaceChildren();
    draw(svg);
  }
  drawTable();
}

$("#search").addEventListener("input", search);
$("#more").addEventListener("click", () => {
  view.rows += 5 * ROWS_PER_PAGE;
  drawTable();
});
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const key = heading.dataset.key;
    view.descending = key === view.key ? !view.descending : ["utility", "support", "confidence"].includes(key);
    view.key = key;
    drawTable();
  });
}
$(rules.length ? "main" : "#nothing").hidden = false;
if (rules.length) search();
