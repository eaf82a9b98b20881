// Only the rows on show are in the document, so that a large fleet sorts at once. A cell is [text, key].
document.querySelectorAll("table.work").forEach((table) => {
  const part = (name) => document.getElementById(table.id.replace("units", name));
  const [rows, find, more, count] = [JSON.parse(part("rows").textContent), ...["find", "more", "count"].map(part)];
  const headings = [...table.tHead.rows[0].cells];
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  const named = headings.flatMap((heading, at) => (heading.textContent === "Asset" ? [at] : []));
  const searched = [1, 2, headings.length - 1, ...named];
  let shown = table.tBodies[0].rows.length;

  function draw() {
    const wanted = find.value.trim().toLowerCase();
    const found = rows.filter((row) => searched.some((at) => row[at][0].toLowerCase().includes(wanted)));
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
  find.closest(".tools").hidden = false;
  draw();
});
