// The catalogue's table. It shows a page at a time, so its speed does not depend on its length.
const PAGE_ROWS = 100;

// The value in a cell such as "12.3 ± 0.4", "(1.2 ± 0.1)e-14" or "< 40".
function valueOf(cell) {
  const [, digits, power = 0] = cell.match(/(-?[\d.]+(?:e[-+]?\d+)?)(?:.*\)e(-?\d+))?/) ?? [];
  return digits * 10 ** power;
}

function showTable() {
  const table = byId("table"), headings = ["star", ...data.headings];
  const rows = data.rows.map((cells, star) => [String(star), ...cells]);
  const values = rows.map((cells) => cells.map(valueOf)), flagsColumn = headings.length - 1;
  let kept = range(rows.length), column = 0, direction = 1, page = 0, selected = null;

  function draw() {
    const shown = kept.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS), first = page * PAGE_ROWS;
    table.querySelector("tbody").replaceChildren(...shown.map((star) => {
      const row = element("tr");
      row.append(...rows[star].map((cell) => element("td", cell)));
      row.lastChild.style.textAlign = "left";
      row.setAttribute("aria-selected", star === selected);
      row.onclick = () => announce("star", star);
      return row;
    }));
    byId("listed").textContent = kept.length ? `Rows ${first + 1} to ${first + shown.length} of ${kept.length}` : "No star matches.";
    Object.assign(byId("previous"), { hidden: kept.length <= PAGE_ROWS, disabled: page === 0 });
    Object.assign(byId("next"), { hidden: kept.length <= PAGE_ROWS, disabled: first + PAGE_ROWS >= kept.length });
  }

  function sort() {
    const missing = (star) => isNaN(values[star][column]);
    kept.sort(column === flagsColumn
      ? (a, b) => direction * rows[a][column].localeCompare(rows[b][column])
      : (a, b) => missing(a) - missing(b) || direction * (values[a][column] - values[b][column]) || a - b);
    page = table.scrollTop = 0;
    draw();
  }

  // A term is a comparison such as "flux>500", a flag, or a flag to exclude such as "-edge".
  // Returns null for a term that cannot be read.
  function testOf(term) {
    const [, name, operator, bound] = term.match(/^(.*?)([<>]=?|=)(.*)$/) ?? [];
    if (!operator) return (star) => data.flags[star].includes(term.replace(/^-/, "")) !== term.startsWith("-");
    const index = headings.indexOf(name);
    if (index < 0 || bound === "" || isNaN(bound)) return null;
    const sides = { "-1": "<", 0: "=", 1: ">" };
    return (star) => operator.includes(sides[Math.sign(values[star][index] - bound)]);
  }

  byId("filter").oninput = ({ target }) => {
    const tests = target.value.replace(/\s*([<>]=?|=)\s*/g, "$1").split(/\s+/).filter(Boolean).map(testOf);
    target.setAttribute("aria-invalid", tests.includes(null));
    if (tests.includes(null)) return;
    kept = range(rows.length).filter((star) => tests.every((test) => test(star)));
    sort();
    announce("filtered", [...kept]);
  };
  table.querySelectorAll("th").forEach((heading, index, all) => {
    heading.replaceChildren(element("button", headings[index]));
    heading.onclick = () => {
      [column, direction] = [index, column === index ? -direction : 1];
      all.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      sort();
    };
  });
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).onclick = () => {
      page += step;
      table.scrollTop = 0;
      draw();
    };
  }
  listen("star", (star) => {
    selected = star;
    if (kept.includes(star)) page = Math.floor(kept.indexOf(star) / PAGE_ROWS);
    draw();
    // Only the table scrolls, since the page must not move away from the image.
    const row = table.querySelector("[aria-selected=true]");
    const top = row ? row.offsetTop - table.scrollTop : 0;
    if (row && (top < row.offsetHeight || top > table.clientHeight - row.offsetHeight)) table.scrollTop += top - table.clientHeight / 2;
  });
}
