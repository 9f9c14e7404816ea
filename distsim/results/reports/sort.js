// Lets a click on a column's heading sort a long table, and a second click turn the order round.
const NUMBER = /^[<>]?([-+]?)(?:\p{L}{0,3}\p{Sc})?(\d[\d,]*\.?\d*(?:e[-+]?\d+)?|inf\b)/u;

function numberIn(text) {
  const found = NUMBER.exec(text);
  return found ? Number(found[1] + found[2].replaceAll(",", "").replace("inf", "Infinity")) : NaN;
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
    // A real button would be missing where a printed table repeats its headings on a later page.
    const button = Object.assign(document.createElement("span"), { className: "sort", tabIndex: 0 });
    button.setAttribute("role", "button");
    button.append(...heading.childNodes);
    heading.addEventListener("click", () => sortBy(table, heading));
    button.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      sortBy(table, heading);
    });
    heading.append(button);
  }
}
