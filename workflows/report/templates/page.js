for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const header = button.parentElement;
    const body = header.closest("table").tBodies[0];
    const sign = header.ariaSort === "ascending" ? -1 : 1;
    for (const other of header.parentElement.cells) other.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[header.cellIndex];
      return [cell.dataset.value ? Number(cell.dataset.value) : cell.textContent, row];
    });
    keyed.sort(([a], [b]) =>
      typeof a === "string"
        ? sign * a.localeCompare(b, "en", { numeric: true })
        : isNaN(a) - isNaN(b) || sign * (a - b) || 0, // an undefined score goes last
    );
    body.append(...keyed.map(([, row]) => row));
  });
}

for (const input of document.querySelectorAll("input[data-filters]")) {
  input.addEventListener("input", () => {
    for (const row of document.getElementById(input.dataset.filters).tBodies[0].rows) {
      row.hidden = !row.cells[0].textContent.toLowerCase().includes(input.value.toLowerCase());
    }
  });
}

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
});
