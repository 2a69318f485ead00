// The list of findings: searched, filtered, sorted, grouped and saved.

(() => {
  const PAGE = 25;
  const SEVERITIES = ["critical", "violation", "unchecked", "warning"];
  const DECIMALS = { pu: 3, Hz: 2 };
  const inOrder = new Intl.Collator("en", { numeric: true }).compare;
  const shownValue = (row) => (row.value === null ? "" : `${row.value.toFixed(DECIMALS[row.unit] ?? 1)}${row.unit === "%" ? "" : " "}${row.unit}`);
  const COLUMNS = {
    rank: { title: "#", key: (row) => row.rank },
    severity: { title: "Severity", key: (row) => SEVERITIES.indexOf(row.severity), cell: (row) => html("span", { class: `badge ${row.severity}` }, row.severity) },
    message: { title: "Finding", key: (row) => row.message, cell: opener },
    kind: { title: "Kind", key: (row) => row.kind },
    area: { title: "Area", key: (row) => row.areas.join(", ") },
    kv: { title: "kV", key: (row) => row.levels[0] ?? 0, cell: (row) => row.levels.join("/"), first: -1 },
    value: { title: "Value", key: (row) => row.value ?? -Infinity, cell: shownValue, first: -1 },
  };
  const GROUPS = {
    contingency: (row) => row.contingencies[0] ?? (row.step ? sentence(row.step) : row.severity === "unchecked" ? "Not checked" : "Base case"),
    element: (row) => row.element || "No one element",
  };
  const form = byId("filters"), table = byId("rows");
  let sort = { by: "rank", way: 1 }, listed = [], groups = new Map(), most = PAGE, chosen = null;

  /** A finding is in every area and at every level that one of its elements is. */
  function prepare(rows) {
    rows.forEach((row, k) => {
      const own = distinct([...row.buses, ...row.other_buses]).filter((bus) => !buses.star_point[bus]);
      row.rank = k + 1;
      row.areas = distinct(own.map((bus) => buses.area[bus])).filter(Boolean).sort(inOrder);
      row.levels = distinct(own.map((bus) => buses.nominal_kv[bus])).filter(Boolean).sort((a, b) => b - a);
      row.words = [row.severity, row.kind, row.message, row.action, row.element, ...row.others, ...row.contingencies, ...own.map(busTitle)].join("\n").toLowerCase();
    });
  }

  /** Single violations rank as the finding that stands for them does. */
  function rankViolations() {
    const place = new Map(), name = (row, element) => `${row.kind}\n${element}\n${row.step}`;
    for (const row of study.findings.toReversed()) {
      for (const element of [row.element, ...row.others]) place.set(name(row, element), row.rank);
    }
    const rank = (row) => place.get(name(row, row.element)) ?? study.findings.length;
    const excess = (row) => Math.abs(row.value - row.limit);
    study.violations.sort((a, b) => COLUMNS.severity.key(a) - COLUMNS.severity.key(b) || rank(a) - rank(b) || excess(b) - excess(a));
  }

  function update() {
    const { search, kind, area, kv, group } = Object.fromEntries(new FormData(form));
    const all = group ? study.violations : study.findings, words = search.toLowerCase().split(/\s+/);
    const key = COLUMNS[sort.by].key, compare = (a, b) => (typeof a === "string" ? inOrder(a, b) : (a > b) - (a < b));
    const kept = all.filter((row) => (!kind || row.kind === kind) && (!area || row.areas.includes(area))
      && (!kv || row.levels.includes(+kv)) && words.every((word) => row.words.includes(word)));
    groups = new Map();
    for (const row of kept.sort((a, b) => sort.way * compare(key(a), key(b)))) {
      const name = group && GROUPS[group](row);
      if (!groups.has(name)) groups.set(name, []);
      groups.get(name).push(row);
    }
    listed = [...groups.values()].flat();
    const counted = `${kept.length < all.length ? `${kept.length.toLocaleString("en")} of ` : ""}${plural(all.length, group ? "single finding" : "finding")}`;
    byId("count").textContent = all.length ? `${counted}${group ? `, in ${plural(groups.size, "group")}` : ""}. Choose one to see its diagram.` : "There are no findings.";
    most = PAGE;
    draw();
    networkMap.mark(listed);
  }

  function draw() {
    const bodies = [];
    let room = most;
    for (const [name, rows] of groups) {
      if (room <= 0) break;
      const head = name && html("tr", {}, html("th", { scope: "rowgroup", colspan: 7 }, name, html("small", {}, `  ·  ${plural(rows.length, "finding")}`)));
      bodies.push(html("tbody", {}, head, rows.slice(0, room).map(lineOf)));
      room -= rows.length;
    }
    table.replaceChildren(table.tHead, ...bodies);
    for (const cell of table.tHead.rows[0].cells) {
      cell.setAttribute("aria-sort", cell.className !== sort.by ? "none" : sort.way > 0 ? "ascending" : "descending");
    }
    byId("more").hidden = listed.length <= most;
    byId("more").textContent = `Show more (${(listed.length - most).toLocaleString("en")} left)`;
    chosen = null;
  }

  function lineOf(row) {
    const cells = Object.entries(COLUMNS).map(([name, column]) => html("td", { class: name }, (column.cell ?? column.key)(row)));
    return (row.line = html("tr", {}, cells));
  }

  function opener(row) {
    row.opener = button(row.message, () => toggle(row), { class: "opener", "aria-expanded": false });
    return [row.opener, html("p", {}, row.action)];
  }

  function toggle(row) {
    const earlier = chosen, before = row.line.getBoundingClientRect().top;
    earlier?.line.nextElementSibling.remove();
    chosen = earlier === row ? null : row;
    for (const one of [earlier, row].filter(Boolean)) {
      one.line.classList.toggle("chosen", one === chosen);
      one.opener.setAttribute("aria-expanded", one === chosen);
    }
    chosen?.line.after(html("tr", { class: "detail" }, html("td", { colspan: 7 }, detailOf(row))));
    scrollBy(0, row.line.getBoundingClientRect().top - before);
  }

  function reveal(row, open) {
    most = Math.max(most, listed.indexOf(row) + 1);
    draw();
    row.opener.focus();
    if (open) {
      toggle(row);
      row.line.scrollIntoView();
    }
  }

  /** What is listed, whole. Text that a spreadsheet would run as a formula is marked as text. */
  function save() {
    const needsMark = new RegExp(`^(?:${study.needs_mark})`);
    const cell = (value) => (typeof value === "string" ? `"${(needsMark.test(value) ? "'" : "") + value.replaceAll('"', '""')}"` : value ?? "");
    const head = ["rank", "severity", "kind", "finding", "what to do", "element", "contingencies", "area", "kv", "value", "limit", "unit"];
    const lines = listed.map((row) => [row.rank, row.severity, row.kind, row.message, row.action, row.element,
      row.contingencies.join("; "), row.areas.join("; "), row.levels.join("/"), row.value, row.limit, row.unit]);
    const text = [head, ...lines].map((line) => `${line.map(cell).join(",")}\r\n`).join("");
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    html("a", { href, download: `${study.name || "study"}-findings.csv` }).click();
  }

  function offer(name, values, label = String) {
    const select = form.elements[name];
    select.append(...values.map((value) => html("option", { value }, label(value))));
    select.parentElement.hidden = !values.length;
  }

  prepare(study.findings);
  rankViolations();
  prepare(study.violations);
  const every = [...study.findings, ...study.violations];
  offer("kind", distinct(every.map((row) => row.kind)).filter(Boolean).sort(), sentence);
  offer("area", distinct(every.flatMap((row) => row.areas)).sort(inOrder));
  offer("kv", distinct(every.flatMap((row) => row.levels)).sort((a, b) => b - a), (kv) => `${kv} kV`);
  for (const [by, column] of Object.entries(COLUMNS)) {
    const resort = () => {
      sort = { by, way: sort.by === by ? -sort.way : column.first ?? 1 };
      update();
      heading.focus();
    };
    const heading = button(column.title, resort);
    table.tHead.rows[0].append(html("th", { class: by, scope: "col" }, heading));
  }
  form.oninput = update;
  form.onsubmit = (event) => event.preventDefault();
  byId("save").onclick = save;
  byId("more").onclick = () => {
    const next = listed[most];
    most += 4 * PAGE;
    reveal(next, false);
  };
  document.body.classList.add("scripted");
  byId("findings").hidden = false;
  byId("network").hidden = !buses.id.length;
  form.hidden = table.hidden = !study.findings.length;
  networkMap.start((row) => reveal(row, true));
  update();
})();
