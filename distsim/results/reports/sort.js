// Lets a click on a column's heading sort a long table, and a second click turn the order round.
const NUMBER = /^[[<>]?([-+]?)\p{L}{0,3}\p{Sc}?(\d[\d,]*\.?\d*(?:e[-+]?\d+)?)(?![\d:-])/u;

function numberIn(text) {
  const found = /^[[<>]?[-+]?(\p{L}{0,3}\p{Sc})?\d/u.test(text) && NUMBER.exec(text);
  return found ? Number(found[1] + found[2].replaceAll(",", "")) : NaN;
}

function compare(first, second) {
  const difference = numberIn(first) - numberIn(second);
  return difference || first.localeCompare(second, undefined, { numeric: true });
}

function sortBy(table, heading) {
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const textOf = (row) => row.cells[heading.cellIndex].textContent;
  const rows = [...table.tBodies[0].rows];
  const blank = rows.filter((row) => !textOf(row));
  const filled = rows.filter(textOf).sort((a, b) => way * compare(textOf(a), textOf(b)));
  table.tBodies[0].append(...filled, ...blank);
  for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.querySelectorAll("th:not(:empty)")) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    button.addEventListener("click", () => sortBy(table, heading));
    heading.append(button);
  }
}
