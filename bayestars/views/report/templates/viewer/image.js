// The image, in the shown frame's own coordinates, and the marks over it.
const RESIDUAL_RANGE = 5; // sigmas, at the lowest contrast
const BLINK_PERIOD = 700; // milliseconds
const CLICK_REACH = 14; // screen pixels
const AXIS_ROOM = 30; // screen pixels
const MOST_DOTS = 20000; // more would make panning slow
const MOST_NUMBERED = 30; // stars in view; more numbers and ellipses would hide each other
const LEFT_OUT = 1, ERRORS_RAISED = 2; // the codes of pixels, as in viewer.py
const NO_PIXEL = [128, 128, 128], OUTLIER = [0, 200, 83], RAISED = [255, 214, 0];
const STAR = "#00e5ff", DOUBTFUL = "#9cff57", EXTENDED = "#ffb000", SELECTED = "#ffffff";

function showImage() {
  // A response has no image, so its stars are drawn on an empty plane.
  const empty = { layers: {}, bounds: data.view, matrix: [1, 0, 0, 0, 1, 0], elapsed: 0 };
  const frames = data.frames.length ? data.frames : [empty];
  const [vx, vy] = data.velocities.map(unpack);
  const [sampleX, sampleY, sampleFlux] = data.catalogues.stars.map(unpack);
  let frame = frames[0], layer = "data", selected = null, kept = range(starX.length), blinking;

  const xRange = new Bokeh.Range1d(), yRange = new Bokeh.Range1d();
  const side = () => byId("image").clientWidth - AXIS_ROOM;
  const plot = figure({
    x_range: xRange, y_range: yRange, background_fill_color: "#20242b", onTap: pick,
    // The holder is square, so equal margins keep the pixels square.
    sizing_mode: "stretch_both", min_border: 1, min_border_left: AXIS_ROOM, min_border_bottom: AXIS_ROOM,
  });
  plot.yaxis.major_label_orientation = "vertical";
  const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false });
  plot.add_tools(new Bokeh.PanTool(), wheel);
  plot.toolbar.active_scroll = wheel;

  function glyph(kind, columns, look = {}) {
    const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns.map((c) => [c, []])) });
    plot[kind]({ source, ...Object.fromEntries(columns.map((c) => [c, field(c)])), ...look });
    return source;
  }
  const rings = ["x", "y", "size", "line_color"], hollow = { fill_color: null };
  const picture = glyph("image_rgba", ["image", "x", "y", "dw", "dh"]);
  const dots = glyph("scatter", ["x", "y"], { marker: "square", size: 2, fill_color: STAR, line_color: null, fill_alpha: 0.6 });
  const outlines = glyph("multi_line", ["xs", "ys", "line_color"], { line_width: 1.5 });
  // A dark edge keeps a ring visible on the brightest pixels.
  const edges = glyph("scatter", rings, { ...hollow, line_color: "black", line_alpha: 0.6, line_width: 3.5 });
  const marks = glyph("scatter", rings, { ...hollow, line_width: 1.5 });
  const truth = glyph("scatter", ["x", "y"], { marker: "x", size: 10, line_color: "#f0e442", line_width: 2 });
  const numbers = glyph("text", ["x", "y", "text"], {
    x_offset: 9, y_offset: -7, text_color: "white", text_font_size: "12px", text_font_style: "bold",
    background_fill_color: "black", background_fill_alpha: 0.5,
  });

  function onto(x, y) {
    const [xx, xy, x0, yx, yy, y0] = frame.matrix;
    return [xx * x + xy * y + x0, yx * x + yy * y + y0];
  }
  function back(x, y) {
    const [xx, xy, x0, yx, yy, y0] = frame.matrix, area = xx * yy - xy * yx;
    return [(yy * (x - x0) - xy * (y - y0)) / area, (xx * (y - y0) - yx * (x - x0)) / area];
  }
  const scale = () => Math.hypot(frame.matrix[0], frame.matrix[3]);
  const moved = (k, x, y) => (vx ? onto(x + vx[k] * frame.elapsed, y + vy[k] * frame.elapsed) : onto(x, y));
  const place = (k) => moved(k, starX[k], starY[k]);
  const columns = (points) => ({ x: points.map((p) => p[0]), y: points.map((p) => p[1]) });
  const middle = () => [(xRange.start + xRange.end) / 2, (yRange.start + yRange.end) / 2];
  const width = () => xRange.end - xRange.start;
  const inView = ([x, y]) => Math.max(...middle().map((m, axis) => Math.abs([x, y][axis] - m))) < width() / 2;

  function lookAt([x, y], span) {
    xRange.setv({ start: x - span / 2, end: x + span / 2 });
    yRange.setv({ start: y - span / 2, end: y + span / 2 });
  }
  function frameOn([left, right, bottom, top]) {
    lookAt([(left + right) / 2, (bottom + top) / 2], Math.max(right - left, top - bottom));
  }

  // The palette, a function from a pixel's value to its place in the palette, and the inverse.
  function shading() {
    const gain = 10 ** byId("contrast").value;
    if (layer === "residual") {
      const reach = RESIDUAL_RANGE / gain ** 0.25;
      return [data.palettes.RdBu_r, (v) => 0.5 + v / (2 * reach), (s) => (2 * s - 1) * reach];
    }
    const peak = frame.peak / gain, soft = Math.max(Math.min(frame.softening, peak), peak / 1000);
    const top = Math.asinh(peak / soft);
    const [shade, value] = {
      asinh: [(v) => Math.asinh(v / soft) / top, (s) => soft * Math.sinh(s * top)],
      sqrt: [(v) => Math.sqrt(Math.max(v, 0) / peak), (s) => peak * s * s],
      linear: [(v) => v / peak, (s) => peak * s],
    }[byId("stretch").value];
    return [data.palettes[byId("grey").checked ? "gray_r" : "magma"], shade, (s) => frame.black + value(s)];
  }

  const layerOf = (name) => (frame.layers[name].values ??= unpack(frame.layers[name]));

  function paint() {
    if (!(layer in frame.layers)) layer = "data";
    for (const button of byId("layers").querySelectorAll("button")) {
      button.hidden = !(button.value in frame.layers);
      button.setAttribute("aria-pressed", button.value === layer);
    }
    if (frame === empty) return;
    const [palette, shade, value] = shading(), values = layerOf(layer);
    const codes = layer === "residual" && frame.layers.marks ? layerOf("marks") : [];
    const rgba = new Uint8Array(4 * values.length).fill(255);
    values.forEach((v, k) => {
      let colour = isNaN(v) ? NO_PIXEL : palette[Math.round(255 * Math.min(Math.max(shade(v), 0), 1))];
      if (codes[k] === LEFT_OUT) colour = OUTLIER;
      if (codes[k] === ERRORS_RAISED) colour = colour.map((part, channel) => (2 * part + RAISED[channel]) / 3);
      [rgba[4 * k], rgba[4 * k + 1], rgba[4 * k + 2]] = colour;
    });
    const [left, right, bottom, top] = frame.bounds;
    const { Uint32NDArray } = Bokeh.require("core/util/ndarray");
    const image = new Uint32NDArray(rgba.buffer, frame.shape);
    picture.data = { image: [image], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
    byId("bar").style.background = `linear-gradient(to right, ${palette.map((c) => `rgb(${c})`)})`;
    byId("ticks").replaceChildren(...range(5).map((k) => element("span", +value(k / 4).toPrecision(3))));
  }

  function explain() {
    const about = {
      data: `The data, in ${frame.unit}.`,
      model: `The posterior mean of the model, in ${frame.unit}.`,
      background: `The posterior mean of the sky, in ${frame.unit}.`,
      residual: "The data minus the model, in sigmas. A good fit leaves only noise." +
        (frame.layers.marks ? " Green pixels were left out, and yellow ones had their errors raised." : ""),
    }[layer];
    const marked = {
      catalogue: "Cyan rings are stars, and green rings are doubtful ones." +
        (data.ellipses.length ? ` Zoom in to see each ${100 * data.interval}% credible region.` : "") +
        (data.extended.length ? " Orange ellipses enclose half of an extended source's light." : ""),
      one: "Rings are the stars of one posterior sample, sized by flux.",
      all: "Dots are the stars of many posterior samples.",
    }[byId("marks").value];
    byId("legend").textContent = [
      frame !== empty && about, frame.block > 1 && `Pixels are binned ${frame.block} by ${frame.block}.`,
      marked, data.truth.length && "Crosses are the true stars.", "Drag to pan, and scroll to zoom.",
    ].filter(Boolean).join(" ");
  }

  function outline([x, y, minor, major, angle], transform) {
    const CORNERS = 32, cos = Math.cos(angle), sin = Math.sin(angle);
    return columns(range(CORNERS + 1).map((k) => {
      const u = minor * Math.cos((2 * Math.PI * k) / CORNERS), v = major * Math.sin((2 * Math.PI * k) / CORNERS);
      return transform(x + u * cos - v * sin, y + u * sin + v * cos);
    }));
  }

  function mark() {
    const mode = byId("marks").value, { starts, counts } = data.catalogues, sample = +byId("sample").value;
    const listed = mode === "catalogue" ? kept : [], colour = (k) => (data.doubtful[k] ? DOUBTFUL : STAR);
    const visible = listed.filter((k) => inView(place(k)));
    // Rings shrink as they multiply, so that a crowded image still shows through.
    const size = Math.min(Math.max(150 / Math.sqrt(visible.length + 1), 4), 13);
    let shown = listed.map((k) => [...place(k), size, colour(k)]);
    if (mode === "one") {
      const rows = range(starts[sample + 1] - starts[sample]).map((k) => k + starts[sample]);
      const radius = (k) => 4 + 14 * Math.min(sampleFlux[k] / (starFlux[0] || sampleFlux[k]), 1) ** 0.4;
      shown = rows.map((k) => [...onto(sampleX[k], sampleY[k]), radius(k), STAR]);
    }
    if (selected !== null && mode !== "none") shown.push([...place(selected), 24, SELECTED]);
    marks.data = edges.data = { ...columns(shown), size: shown.map((s) => s[2]), line_color: shown.map((s) => s[3]) };
    const named = visible.length <= MOST_NUMBERED ? visible : [];
    // A doubtful star that wanders over several FWHM has no one place, and would hide the others.
    const located = named.filter((k) => data.ellipses[k] && !(data.doubtful[k] && data.ellipses[k][3] > 2 * data.fwhm));
    const lines = [
      ...located.map((k) => [outline(data.ellipses[k], (x, y) => moved(k, x, y)), colour(k)]),
      ...(mode === "none" ? [] : data.extended).map((one) => [outline(one, onto), EXTENDED]),
    ];
    outlines.data = { xs: lines.map((l) => l[0].x), ys: lines.map((l) => l[0].y), line_color: lines.map((l) => l[1]) };
    numbers.data = { ...columns(named.map(place)), text: named.map(String) };
    byId("sample-controls").hidden = mode !== "one";
    byId("sample-label").textContent = `${sample + 1} of ${counts.length}, with a count of ${counts[sample]}`;
  }

  function draw() {
    paint();
    explain();
    mark();
    const all = byId("marks").value === "all" ? Math.min(sampleX.length, MOST_DOTS) : 0;
    dots.data = columns(range(all).map((k) => onto(sampleX[k], sampleY[k])));
    truth.data = columns(data.truth.map(([x, y]) => onto(x, y)));
    byId("frame-label").textContent = frame.label;
  }

  function showFrame(position) {
    const centre = back(...middle()), span = width() / scale();
    frame = frames[(byId("frame").value = position)];
    lookAt(onto(...centre), span * scale());
    draw();
    announce("frame shown", frame.index);
  }
  function showLayer(name) {
    layer = name;
    paint();
    explain();
  }

  for (const button of byId("layers").querySelectorAll("button")) button.onclick = () => showLayer(button.value);
  byId("blink").onchange = ({ target }) => {
    const next = { data: "model", model: "residual" };
    clearInterval(blinking);
    if (target.checked) blinking = setInterval(() => showLayer(next[layer] ?? "data"), BLINK_PERIOD);
  };
  for (const id of ["stretch", "contrast", "grey"]) byId(id).oninput = paint;
  byId("marks").oninput = draw;
  Object.assign(byId("sample"), { max: data.catalogues.counts.length - 1, oninput: mark });
  Object.assign(byId("frame"), { max: frames.length - 1, oninput: ({ target }) => showFrame(+target.value) });
  Object.assign(byId("worst"), { hidden: data.worst === null, onclick: () => announce("frame chosen", data.worst) });
  byId("zoom-in").onclick = () => lookAt(middle(), width() / 2);
  byId("zoom-out").onclick = () => lookAt(middle(), width() * 2);
  byId("whole").onclick = () => frameOn(frame.bounds);
  byId("frame-controls").hidden = frames.length < 2;
  for (const id of ["layers", "stretching", "scale"]) byId(id).hidden = frame === empty;

  // The marks depend on how many stars are in view, but need not follow every step of a drag.
  let pending;
  xRange.change.connect(() => {
    clearTimeout(pending);
    pending = setTimeout(mark, 100);
  });
  function pick({ x, y }) {
    const gaps = kept.map(place).map(([px, py]) => Math.hypot(px - x, py - y)), least = Math.min(...gaps);
    if (least < Math.max((CLICK_REACH * width()) / side(), (data.fwhm * scale()) / 2)) announce("star", kept[gaps.indexOf(least)]);
  }
  listen("star", (star) => {
    selected = star;
    if (!inView(place(star))) lookAt(place(star), width());
    mark();
  });
  listen("filtered", (stars) => {
    kept = stars;
    mark();
  });
  listen("frame chosen", (index) => {
    const position = frames.findIndex((one) => one.index === index);
    if (position >= 0) showFrame(position);
  });

  const [left, right, bottom, top] = data.view;
  lookAt(onto((left + right) / 2, (bottom + top) / 2), scale() * Math.max(right - left, top - bottom));
  draw();
  return Bokeh.Plotting.show(plot, byId("image"));
}
