// A one-line diagram of a few buses. They stand in columns, with the finding's element in the middle.

const MOST_BUSES = 9, MOST_IN_COLUMN = 4, MOST_COLUMNS = 5, MOST_HOPS_TO_OUTAGE = 3;
const COLUMN = 230, PORT = 30, HEAD = 44, FOOT = 48, BEND = 62, MARGIN = 125;

/** The column of each bus to draw, among those that `allowed` accepts. `flow` gives a branch's MW. */
function neighbourhood(seeds, failed, allowed, flow) {
  const column = new Map(seeds.slice(0, 2).map((bus, k) => [bus, k]));
  const depth = new Map([...column.keys()].map((bus) => [bus, 0]));
  const crowd = (at) => [...column.values()].filter((one) => one === at).length;
  const beside = (parent, branch) => {
    const at = column.get(parent);
    if (at !== 0 || seeds.length > 1) return at + (at > 0 ? 1 : -1);
    const onward = flow(branch) * (branches.from[branch] === parent ? 1 : -1) >= 0 ? 1 : -1;
    return crowd(onward) < MOST_IN_COLUMN ? onward : -onward;
  };
  const add = (parent, branch) => {
    const bus = otherEnd(branch, parent);
    if (column.has(bus)) return;
    column.set(bus, beside(parent, branch));
    depth.set(bus, depth.get(parent) + 1);
  };
  for (const target of [...seeds.slice(2), ...failed.slice(0, 4)]) {
    for (const [parent, branch] of wayTo(target, [...column.keys()], allowed)) add(parent, branch);
  }
  while (column.size < MOST_BUSES) {
    let best = null;
    for (const parent of column.keys()) {
      for (const branch of branchesAt[parent]) {
        const bus = otherEnd(branch, parent), at = beside(parent, branch);
        const fits = crowd(at) < MOST_IN_COLUMN && new Set([...column.values(), at]).size < MOST_COLUMNS;
        const worth = (Math.abs(flow(branch)) + 1e-9) / 4 ** depth.get(parent);
        if (!column.has(bus) && allowed(bus) && fits && !(best?.worth >= worth)) best = { worth, parent, branch };
      }
    }
    if (!best) break;
    add(best.parent, best.branch);
  }
  return column;
}

/** The steps, each a bus and a branch from it, from the nearest of `starts`; none if that is far. */
function wayTo(target, starts, allowed) {
  const ways = new Map(starts.map((bus) => [bus, []]));
  for (const [bus, way] of ways) {
    if (bus === target) return way;
    if (way.length === MOST_HOPS_TO_OUTAGE) continue;
    for (const branch of branchesAt[bus]) {
      const next = otherEnd(branch, bus);
      if (!ways.has(next) && allowed(next)) ways.set(next, [...way, [bus, branch]]);
    }
  }
  return [];
}

/** Where each bar stands, and where each branch meets its bars. */
function arrange(column) {
  const drawn = distinct([...column.keys()].flatMap((bus) => branchesAt[bus]))
    .filter((k) => column.has(branches.from[k]) && column.has(branches.to[k]));
  const columns = distinct(column.values()).sort((a, b) => Math.abs(a - 0.4) - Math.abs(b - 0.4));
  const first = Math.min(...columns), bars = new Map();
  for (const at of columns) {
    const outward = at > 0 ? 1 : -1;
    const own = [...column.keys()].filter((bus) => column.get(bus) === at).map((bus) => {
      const links = drawn.filter((k) => branchesAt[bus].includes(k));
      const side = (k) => Math.sign(column.get(otherEnd(k, bus)) - at) || outward;
      const sides = [links.filter((k) => side(k) < 0), links.filter((k) => side(k) > 0)];
      const placed = links.map((k) => bars.get(otherEnd(k, bus))?.middle).filter((y) => y !== undefined);
      const pull = placed.reduce((sum, y) => sum + y, 0) / (placed.length || 1);
      const height = PORT * Math.max(1, ...sides.map((one) => one.length));
      return { bus, sides, pull, height, outward, x: MARGIN + (at - first) * COLUMN, hidden: branchesAt[bus].length - links.length };
    });
    let y = -own.reduce((sum, bar) => sum + HEAD + bar.height + FOOT, 0) / 2;
    for (const bar of own.sort((a, b) => a.pull - b.pull)) {
      bars.set(bar.bus, Object.assign(bar, { top: y + HEAD, middle: y + HEAD + bar.height / 2 }));
      y += HEAD + bar.height + FOOT;
    }
  }
  for (const bar of bars.values()) {
    const far = (k) => bars.get(otherEnd(k, bar.bus)).middle;
    bar.ports = new Map(bar.sides.flatMap((side) =>
      side.sort((a, b) => far(a) - far(b) || a - b).map((k, n) => [k, bar.middle + (n - (side.length - 1) / 2) * PORT])));
  }
  return { bars, drawn, width: 2 * MARGIN + (columns.length - 1) * COLUMN };
}

/** `stage` has `bus(k)`, `branch(k)` and the set of `broken` elements. */
function oneLine({ bars, drawn, width }, stage, focus, label) {
  const top = Math.min(...[...bars.values()].map((bar) => bar.top)) - HEAD - 6;
  const height = Math.max(...[...bars.values()].map((bar) => bar.top + bar.height)) + FOOT - top;
  const style = `width: 100%; max-width: ${width}px; min-width: ${Math.round(0.8 * width)}px`;
  return svg("svg", { viewBox: `0 ${top} ${width} ${height}`, style, role: "img", "aria-label": label },
    drawn.map((k) => drawBranch(k, bars, stage, focus)), [...bars.values()].map((bar) => drawBus(bar, stage, focus)));
}

function classesOf(flags) {
  return Object.keys(flags).filter((name) => flags[name]).join(" ");
}

function drawBranch(k, bars, stage, focus) {
  const element = branches.element[k], { p, loading, open } = stage.branch(k);
  const from = bars.get(branches.from[k]), to = bars.get(branches.to[k]);
  // It bends beside the bar with more branches, and its label stands on the level part.
  const [busy, quiet] = from.ports.size >= to.ports.size ? [from, to] : [to, from];
  const y1 = busy.ports.get(k), y = quiet.ports.get(k), way = Math.sign(quiet.x - busy.x);
  const corner = way ? busy.x + way * BEND : busy.x + busy.outward * (MARGIN - 65 - (y - quiet.middle) * Math.sign(y1 - y) / 3);
  const path = way ? `M${busy.x},${y1} h${way * 12} L${corner},${y} H${quiet.x}` : `M${busy.x},${y1} H${corner} V${y} H${quiet.x}`;
  const x = way ? quiet.x - way * (COLUMN - BEND) / 2 : corner, labelY = way ? y - 9 : (y + y1) / 2;
  const towardQuiet = (p >= 0) === (quiet === to), heading = (way || -busy.outward) * (towardQuiet ? 1 : -1);
  const parallel = branchesAt[from.bus].filter((one) => otherEnd(one, from.bus) === to.bus).length > 1;
  const circuit = branches.circuit[k];
  const words = [parallel && circuit.length <= 3 && `#${circuit}`, ...(open ? ["open"] : p === undefined ? [] : [loading && `${loading.toFixed(1)}%`, power(p)])];
  const mark = way ? x : (corner + quiet.x) / 2, arrow = mark + (way ? 34 : 22) * (way || -busy.outward);
  const transformer = buses.nominal_kv[from.bus] !== buses.nominal_kv[to.bus];
  return svg("g", { class: classesOf({ open, focus: element === focus, broken: !open && stage.broken.has(element) }) },
    svg("title", {}, element), svg("path", { d: path }),
    transformer && [-4, 4].map((shift) => svg("circle", { cx: mark + shift, cy: y, r: 6 })),
    !open && p && svg("path", { class: "solid", d: `M${arrow + 5 * heading},${y} l${-10 * heading},-4.5 v9 z` }),
    svg("text", { x, y: labelY }, words.filter(Boolean).join("  ·  ")));
}

function drawBus({ bus, x, top, height, hidden }, stage, focus) {
  const { vm, generation, load } = stage.bus(bus), element = `bus:${buses.id[bus]}`, bottom = top + height;
  const level = buses.nominal_kv[bus] && `${buses.nominal_kv[bus]} kV`;
  const voltage = vm === undefined ? "" : vm ? `${vm.toFixed(3)} pu` : "dead";
  const generates = generation || buses.generation_mw[bus], draws = load || buses.load_mw[bus];
  const megawatts = (value) => (value === undefined ? "" : `${value < 0 ? "−" : ""}${power(value)}`);
  const title = busTitle(bus);
  return svg("g", { class: classesOf({ dead: vm === 0, focus: element === focus, broken: stage.broken.has(element) }) },
    svg("title", {}, title),
    svg("path", { class: "bar", d: `M${x},${top} V${bottom}` }),
    svg("text", { x, y: top - 25, class: "title" }, title.length > 26 ? `${title.slice(0, 25)}…` : title),
    svg("text", { x, y: top - 10 }, [level, voltage].filter(Boolean).join(", ")),
    generates && [svg("path", { d: `M${x},${bottom - 2} l-11,10` }), svg("circle", { cx: x - 16, cy: bottom + 14, r: 8 }),
      svg("path", { d: `M${x - 21},${bottom + 14} q2.5,-5 5,0 t5,0`, style: "stroke-width: 1" }),
      svg("text", { x: x - 28, y: bottom + 19, style: "text-anchor: end" }, megawatts(generation))],
    draws && [svg("path", { d: `M${x},${bottom - 2} l14,9 v6` }), svg("path", { class: "solid", d: `M${x + 9},${bottom + 12} h10 l-5,10 z` }),
      svg("text", { x: x + 23, y: bottom + 19, style: "text-anchor: start" }, megawatts(load))],
    hidden && svg("text", { x, y: bottom + (generates || draws ? 37 : 16), style: "font-size: 11px; font-weight: 400; fill: var(--faint)" }, `${plural(hidden, "more branch", "more branches")}`));
}

