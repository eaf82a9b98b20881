// Only the rows on show are in the document, so that a large fleet sorts at once. A cell is [text, key].
(() => {
  const rows = JSON.parse(document.getElementById("rows").textContent);
  const [table, find, more, count] = ["units", "find", "more", "count"].map((id) => document.getElementById(id));
  const headings = [...table.tHead.rows[0].cells];
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  let shown = table.tBodies[0].rows.length;

  function draw() {
    const wanted = find.value.trim().toLowerCase();
    const found = rows.filter((row) => [1, 2, row.length - 1].some((at) => row[at][0].toLowerCase().includes(wanted)));
    const body = document.createElement("tbody");
    for (const row of found.slice(0, shown)) {
      const line = body.insertRow();
      for (const [text] of row) line.insertCell().textContent = text;
    }
    table.tBodies[0].replaceWith(body);
    count.textContent = `Showing ${body.rows.length.toLocaleString("en")} of ${found.length.toLocaleString("en")}.`;
    more.hidden = found.length <= shown;
  }

  headings.forEach((heading, at) =>
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((first, second) => {
        const [a, b] = [first[at][1], second[at][1]];
        if (a === null || b === null) return (a === null) - (b === null);
        return sign * (typeof a === "number" && typeof b === "number" ? a - b : byName(a, b));
      });
      draw();
    }),
  );
  more.addEventListener("click", () => {
    shown *= 4;
    draw();
  });
  find.addEventListener("input", draw);
  document.querySelector(".tools").hidden = false;
  draw();
})();
