// The selected star's row and posterior, and the light curves of the stars that vary.
const HISTOGRAM_BINS = 15;

function chart(parent, options) {
  const box = parent.appendChild(element("figure")), holder = element("div"), caption = element("figcaption");
  box.append(caption, holder);
  const plot = figure({ height: 170, sizing_mode: "stretch_width", min_border_right: 15, ...options });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.ticker.desired_num_ticks = 3;
    axis.formatter.power_limit_high = 7;
  }
  const source = new Bokeh.ColumnDataSource();
  return { plot, caption, source, show: () => Bokeh.Plotting.show(plot, holder) };
}

const curveFlux = data.curves && unpack(data.curves.flux), curveError = data.curves && unpack(data.curves.error);

// Returns a function that draws one star's light curve in one band, on a scale of its own.
function lightCurve(parent, tapped = () => {}) {
  const { times, timeLabel, bands, units } = data.curves;
  const { plot, caption, source, show } = chart(parent, { height: 190, x_axis_label: timeLabel, onTap });
  let epochs = [];
  source.data = { x: [], y: [], low: [], high: [] };
  plot.xaxes[0].formatter.use_scientific = false;
  plot.segment({ source, x0: field("x"), x1: field("x"), y0: field("low"), y1: field("high"), line_color: "#56b4e9" });
  plot.scatter({ source, x: field("x"), y: field("y"), size: times.length > 100 ? 3 : 6, color: BLUE });
  const now = new Bokeh.Span({ dimension: "height", line_color: "#767676", line_dash: "dashed" });
  plot.add_layout(now);
  listen("frame shown", (index) => (now.location = times[index]));
  function onTap({ x }) {
    tapped();
    announce("frame chosen", epochs.reduce((a, b) => (Math.abs(times[b] - x) < Math.abs(times[a] - x) ? b : a)));
  }
  show();
  return (star, band) => {
    epochs = range(times.length).filter((k) => bands[k] === band);
    const shifted = (sigmas) => epochs.map((k) => star * times.length + k).map((k) => curveFlux[k] + sigmas * curveError[k]);
    source.data = { x: epochs.map((k) => times[k]), y: shifted(0), low: shifted(-1), high: shifted(1) };
    caption.textContent = `Light curve of star ${star} (${units[band]}), with 1σ errors`;
  };
}

function showVariables() {
  const parent = byId("variables");
  for (const [star, band] of data.curves?.variables ?? []) lightCurve(parent, () => announce("star", star))(star, band);
}

function showStar() {
  const parent = byId("star-plots"), offsets = data.offsets.map(unpack), draws = offsets[0].length / starX.length;
  const position = chart(parent, { x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d() }), flux = chart(parent, {});
  position.source.data = { x: [], y: [] };
  position.plot.scatter({ source: position.source, x: field("x"), y: field("y"), size: 3, color: BLUE, alpha: 0.5 });
  position.caption.textContent = "Samples of x and y";
  flux.source.data = { left: [], right: [], top: [] };
  flux.plot.quad({ source: flux.source, left: field("left"), right: field("right"), top: field("top"), bottom: 0, color: BLUE });
  flux.plot.yaxis.visible = false;
  flux.caption.textContent = `Flux, in ${data.fluxUnit}`;
  position.show();
  flux.show();
  const curve = data.curves && lightCurve(parent);
  let selected = 0, band = data.curves?.bands[data.frames[0]?.index ?? 0];

  listen("frame shown", (index) => curve?.(selected, (band = data.curves.bands[index])));
  listen("star", (star) => {
    selected = star;
    byId("star-title").replaceChildren(`Star ${star} `, Object.assign(element("span", "(click another to see it here)"), { className: "quiet" }));
    const cells = [...data.rows[star].slice(0, -1), data.flags[star].replaceAll(",", ", ") || "none"];
    byId("star-row").replaceChildren(...data.headings.flatMap((name, k) => [element("dt", name), element("dd", cells[k])]));
    const [x, y, fluxes] = [starX, starY, starFlux].map((centres, column) =>
      Array.from(offsets[column].subarray(star * draws, (star + 1) * draws), (offset) => centres[star] + offset).filter(isFinite));
    const reach = 1.1 * Math.max(1e-6, ...x.map((v) => Math.abs(v - starX[star])), ...y.map((v) => Math.abs(v - starY[star])));
    position.plot.x_range.setv({ start: starX[star] - reach, end: starX[star] + reach });
    position.plot.y_range.setv({ start: starY[star] - reach, end: starY[star] + reach });
    position.source.data = { x, y };
    const least = Math.min(...fluxes), step = (Math.max(...fluxes) - least) / HISTOGRAM_BINS;
    const bins = range(HISTOGRAM_BINS), top = bins.map(() => 0);
    for (const value of fluxes) top[Math.min(Math.floor((value - least) / step), HISTOGRAM_BINS - 1)]++;
    flux.source.data = { left: bins.map((k) => least + k * step), right: bins.map((k) => least + (k + 1) * step), top };
    curve?.(star, band);
  });
}
