// Sorting tables, and zooming the map. The page reads the same without it.
"use strict";

for (const title of document.querySelectorAll("th")) {
  const sort = () => {
    const body = title.closest("table").tBodies[0], numeric = title.classList.contains("n");
    const before = title.getAttribute("aria-sort");
    const rising = before ? before === "descending" : !numeric;
    for (const other of title.parentNode.cells) other.removeAttribute("aria-sort");
    title.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const words = new Intl.Collator(undefined, { numeric: true });
    const rows = [...body.rows].map(row => [row.cells[title.cellIndex].textContent, row]);
    const order = (a, b) => numeric ? (Number(a) || 0) - (Number(b) || 0) : words.compare(a, b);
    rows.sort(([a], [b]) => (a === "") - (b === "") || (rising ? 1 : -1) * order(a, b));
    for (const [, row] of rows) body.append(row);
  };
  title.tabIndex = 0;
  title.addEventListener("click", sort);
  title.addEventListener("keydown", event => event.key === "Enter" && sort());
}

const map = document.getElementById("map"), view = map.viewBox.baseVal;
const { width, height } = view, alwaysNamed = map.classList.contains("named");
const nodes = map.querySelectorAll(".node").length, MOST_NAMED = 60;

function zoom(factor, x = view.x + view.width / 2, y = view.y + view.height / 2) {
  const share = Math.min(Math.max(view.width / width / factor, 1e-3), 1);
  const change = share * width / view.width;
  view.x = share < 1 ? x - (x - view.x) * change : 0;
  view.y = share < 1 ? y - (y - view.y) * change : 0;
  view.width = share * width;
  view.height = share * height;
  map.style.setProperty("--shown", share);
  map.style.touchAction = share < 1 ? "none" : "";  // a finger moves a zoomed map, and else the page
  map.classList.toggle("named", alwaysNamed || nodes * share * share < MOST_NAMED);
}

for (const [text, factor] of [["+", 2], ["−", 0.5], ["whole map", 1e-9]]) {
  const button = document.createElement("button");
  button.textContent = text;
  button.addEventListener("click", () => zoom(factor));
  map.before(button);
}
document.getElementById("hint").append(" Scroll to zoom, and drag to move.");

map.addEventListener("wheel", event => {
  if (event.deltaY > 0 && view.width >= width) return;  // so that the page can scroll on
  event.preventDefault();
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, at.x, at.y);
}, { passive: false });

// A browser is slow to show a title, so the figures go into a box of our own.
const tip = document.createElement("div"), figures = new Map();
tip.id = "tip";
tip.hidden = true;
document.body.append(tip);
for (const title of map.querySelectorAll("title")) {
  figures.set(title.parentNode, title.textContent);
  title.remove();
}
map.addEventListener("pointerleave", event => { tip.hidden ||= event.pointerType !== "touch"; });
addEventListener("scroll", () => { tip.hidden = true; });
map.addEventListener("pointerdown", showFigures);
map.addEventListener("pointermove", event => {
  if (event.buttons === 1) {
    view.x -= event.movementX * view.width / map.clientWidth;
    view.y -= event.movementY * view.width / map.clientWidth;
  }
  showFigures(event);
});

function showFigures(event) {
  tip.hidden = !figures.has(event.target);
  if (tip.hidden) return;
  tip.textContent = figures.get(event.target);
  tip.style.left = Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 0) + "px";
  tip.style.top = Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4) + "px";
}
