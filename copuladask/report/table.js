"use strict";
// Sorts, searches and pages the table. Cells are set as text, never as markup.
(() => {
  const element = (id) => document.getElementById(id);
  const rows = JSON.parse(element("rows").textContent);
  const table = element("table");
  const headings = [...table.tHead.rows[0].cells];
  const pageRows = Number(table.dataset.pageRows);
  const [NAME, LASSO, STATUS] = [0, 1, headings.length - 1];
  const collator = new Intl.Collator(undefined, { numeric: true });
  let sorted = rows;
  let shown = rows;
  let start = 0;

  function draw() {
    const page = shown.slice(start, start + pageRows);
    table.tBodies[0].replaceChildren();
    for (const row of page) {
      const line = table.tBodies[0].insertRow();
      for (const cell of row) line.insertCell().textContent = cell;
    }
    const [first, last, total] = [start + 1, start + page.length, shown.length].map((count) =>
      count.toLocaleString("en"),
    );
    element("count").textContent = page.length ? `${first}–${last} of ${total}` : "No match";
    element("previous").disabled = start === 0;
    element("next").disabled = start + pageRows >= shown.length;
  }

  function filter() {
    const query = element("search").value.trim().toLowerCase();
    const selectedOnly = element("selected").checked;
    // A status must match whole, or "CO" would find every constant feature along with COL1A1.
    shown = sorted.filter(
      (row) =>
        (row[NAME].toLowerCase().includes(query) || row[STATUS].split(":")[0] === query) &&
        (!selectedOnly || Number(row[LASSO])),
    );
    start = 0;
    draw();
  }

  function sortBy(column) {
    const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (a, b) => {
      if (column === NAME || column === STATUS) return sign * collator.compare(a, b);
      // Missing numbers go last in either direction.
      if (a === "NA" || b === "NA") return (a === "NA") - (b === "NA");
      return sign * (Number(a.replace("inf", "Infinity")) - Number(b.replace("inf", "Infinity")));
    };
    sorted = [...rows].sort((a, b) => compare(a[column], b[column]));
    filter();
  }

  function turn(pages) {
    start += pages * pageRows;
    draw();
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
  element("search").addEventListener("input", filter);
  element("selected").addEventListener("change", filter);
  element("previous").addEventListener("click", () => turn(-1));
  element("next").addEventListener("click", () => turn(1));
  filter();
})();
