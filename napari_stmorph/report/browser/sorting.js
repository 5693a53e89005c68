// Sort the index's table by the column whose heading is pressed. Empty cells stay last.
"use strict";

const body = document.querySelector(".cases tbody");
const headings = [...document.querySelectorAll(".cases th")];
const byText = new Intl.Collator("en", { numeric: true }).compare;

const keyOf = (cell) => cell.querySelector("data")?.value ?? cell.textContent.trim();

function sortBy(column) {
  const rising = headings[column].ariaSort !== "ascending";
  const rows = [...body.rows].map((row) => ({ row, key: keyOf(row.cells[column]) }));
  const filled = rows.filter(({ key }) => key);
  const compare = filled.every(({ key }) => !Number.isNaN(Number(key))) ? (a, b) => a - b : byText;
  filled.sort((a, b) => (rising ? 1 : -1) * compare(a.key, b.key));
  body.append(...[...filled, ...rows.filter(({ key }) => !key)].map(({ row }) => row));
  for (const heading of headings) heading.ariaSort = null;
  headings[column].ariaSort = rising ? "ascending" : "descending";
}

headings.forEach((heading, column) => {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(column));
  heading.append(button);
});
