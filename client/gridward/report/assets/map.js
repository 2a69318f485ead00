// The whole network, which pans and zooms, with the listed findings marked on it.

const networkMap = (() => {
  const LEVELS = [["#24466b", 2], ["#5f8fbf", 1.5], ["#93a7a0", 1.1], ["#bcc3cb", 0.9]];
  const MARKS = { other: "#e08a00", critical: "#c62828" };
  const MOST_LABELS = 70, NUMBERED = 10, REACH_PX = 14;
  const map = byId("map"), marks = svg("g"), chosen = svg("g"), labels = svg("g");
  const x = buses.x, y = buses.y.map((value) => -value), everyBus = buses.id.map((_, k) => k);
  const small = everyBus.length <= MOST_LABELS;
  let view = { x: 0, y: 0, scale: 1 }, listed = [], choose, moved = false;

  const lines = (rows) => rows.map((k) => `M${x[branches.from[k]]},${y[branches.from[k]]}L${x[branches.to[k]]},${y[branches.to[k]]}`).join("");
  const dots = (points) => points.map((at) => `M${at.x},${at.y}h.0001`).join("");
  const stroke = (d, colour, width, more = {}) => svg("path", { d, stroke: colour, "stroke-width": width, ...more });
  const mean = (own, values) => own.reduce((sum, bus) => sum + values[bus], 0) / own.length;
  const placeOf = (own) => ({ x: mean(own, x), y: mean(own, y) });
  const key = (colour, text) => html("span", {}, html("i", { style: `background: ${colour}` }), text);
  const size = () => map.getBoundingClientRect();

  function drawNetwork() {
    const kv = branches.element.map((_, k) => Math.min(buses.nominal_kv[branches.from[k]], buses.nominal_kv[branches.to[k]]));
    const levels = distinct(kv).sort((a, b) => b - a), open = new Set(branches.open), last = LEVELS.length - 1;
    const rows = kv.map((_, k) => k).filter((k) => !open.has(k));
    const layers = LEVELS.slice(0, levels.length).map(([colour, width], n) =>
      stroke(lines(rows.filter((k) => Math.min(levels.indexOf(kv[k]), last) === n)), colour, small ? 1.5 * width : width));
    map.classList.toggle("small", everyBus.length <= 15);
    filled(map, {}, [layers.reverse(), stroke(lines(branches.open), "#77808a", 1, { "stroke-dasharray": "2 4" }),
      stroke(dots(everyBus.map((bus) => placeOf([bus]))), "#48525e", small ? 8 : 2.5), chosen, marks, labels]);
    filled(byId("legend"), {}, [
      key(MARKS.critical, "critical"), key(MARKS.other, "other findings"),
      levels[0] && levels.slice(0, LEVELS.length).map((level, n) => key(LEVELS[n][0], `${level} kV${n === last && levels.length > LEVELS.length ? " and below" : ""}`)),
      html("span", {}, study.on_coordinates ? "On the case's coordinates." : "The case has no coordinates, so this is drawn from its connections."),
    ]);
  }

  function redraw() {
    const { width, height } = size(), [w, h] = [width / view.scale, height / view.scale];
    const seen = (at) => Math.abs(at.x - view.x) < w / 2 && Math.abs(at.y - view.y) < h / 2;
    const text = (at, words, rise, style = "") => svg("text", { x: at.x, y: at.y - rise / view.scale, style }, words);
    const inView = everyBus.filter((bus) => !buses.star_point[bus] && seen({ x: x[bus], y: y[bus] })), taken = [];
    const isFree = (at, halfWidth) => {
      const clear = taken.every((one) => Math.abs(one.y - at.y) * view.scale > 13 || Math.abs(one.x - at.x) * view.scale > one.halfWidth + halfWidth);
      return clear && taken.push({ ...at, halfWidth });
    };
    const numbers = listed.filter((row) => seen(row.place)).slice(0, NUMBERED).filter((row) => isFree(row.place, 11));
    const named = inView.length > MOST_LABELS ? [] : inView.filter((bus) => isFree({ x: x[bus], y: y[bus] + 26 / view.scale }, 3.6 * busTitle(bus).length));
    map.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
    labels.setAttribute("font-size", 12 / view.scale);
    labels.replaceChildren(...named.map((bus) => text(placeOf([bus]), busTitle(bus), -17)),
      ...numbers.map((row) => text(row.place, `#${row.rank}`, 9, "font-weight: 700")));
  }

  function fit(own) {
    const range = (values) => own.reduce(([low, high], bus) => [Math.min(low, values[bus]), Math.max(high, values[bus])], [Infinity, -Infinity]);
    const [[left, right], [top, bottom]] = [range(x), range(y)], { width, height } = size();
    const scale = Math.min((width - (small ? 110 : 30)) / (right - left || 1), (height - 60) / (bottom - top || 1));
    view = { x: (left + right) / 2, y: (top + bottom) / 2, scale };
    redraw();
  }

  function zoom(factor, at = view) {
    const scale = Math.min(Math.max(view.scale * factor, 0.05), 5e3), kept = view.scale / scale;
    view = { x: at.x + (view.x - at.x) * kept, y: at.y + (view.y - at.y) * kept, scale };
    redraw();
  }

  function pan(dx, dy) {
    view = { ...view, x: view.x + dx / view.scale, y: view.y + dy / view.scale };
    redraw();
  }

  const pointed = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());

  function listen() {
    const arrows = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] };
    const factors = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 };
    let held = null;
    byId("zoom-in").onclick = () => zoom(1.6);
    byId("zoom-out").onclick = () => zoom(1 / 1.6);
    byId("zoom-all").onclick = () => fit(everyBus);
    map.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || !(event.key in arrows || event.key in factors)) return;
      event.preventDefault();
      if (event.key in arrows) pan(...arrows[event.key]);
      else zoom(factors[event.key]);
    };
    map.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey && document.activeElement !== map) return;
      event.preventDefault();
      zoom(event.deltaY < 0 ? 1.25 : 0.8, pointed(event));
    }, { passive: false });
    map.ondblclick = (event) => zoom(2, pointed(event));
    map.onpointerdown = (event) => {
      [held, moved] = [event, false];
      map.setPointerCapture(event.pointerId);
    };
    map.onpointermove = (event) => {
      if (!held || (!moved && Math.hypot(held.clientX - event.clientX, held.clientY - event.clientY) < 4)) return;
      pan(held.clientX - event.clientX, held.clientY - event.clientY);
      [held, moved] = [event, true];
    };
    map.onpointerup = map.onpointercancel = () => (held = null);
    map.onclick = (event) => {
      const at = pointed(event), away = (row) => Math.hypot(row.place.x - at.x, row.place.y - at.y) * view.scale;
      const [nearest] = listed.filter((row) => away(row) < REACH_PX).sort((a, b) => away(a) - away(b));
      if (nearest && !moved) choose(nearest);
    };
    addEventListener("resize", redraw);
  }

  return {
    start(onChoice) {
      choose = onChoice;
      drawNetwork();
      listen();
      fit(everyBus);
    },
    mark(rows) {
      listed = rows.filter((row) => row.buses.length).sort((a, b) => a.rank - b.rank);
      for (const row of listed) row.place ??= placeOf(row.buses);
      marks.replaceChildren(...Object.entries(MARKS).flatMap(([severity, colour]) => {
        const own = listed.filter((row) => (row.severity === "critical") === (severity === "critical"));
        const spots = dots(own.map((row) => row.place)), rows = own.map((row) => branchRow.get(row.element));
        return [stroke(lines(rows.filter((k) => k !== undefined)), colour, 3.5), stroke(spots, "white", 12), stroke(spots, colour, 9)];
      }));
      redraw();
    },
    show(own) {
      let near = own;
      const onward = () => distinct([...near, ...near.flatMap((bus) => branchesAt[bus].map((k) => otherEnd(k, bus)))]);
      for (let hops = 0; hops < 6 && near.length < 12; hops++) near = onward();
      chosen.replaceChildren(stroke(dots([placeOf(own)]), "#2166ac55", 44));
      fit(near);
      map.scrollIntoView({ block: "center" });
      map.focus({ preventScroll: true });
    },
  };
})();

