// What the parts of the viewer share. Text from the data is only ever set as textContent, and is
// never given to Bokeh, which would read dollar signs in it as TeX.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const BLUE = "#0072b2";

// The parts announce changes here, and do not call each other.
const events = new EventTarget();
const announce = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
const listen = (name, act) => events.addEventListener(name, (event) => act(event.detail));

function fromHalf(bits) {
  const exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024, sign = bits >> 15 ? -1 : 1;
  if (exponent === 31) return NaN;
  return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
}
const HALVES = Float32Array.from({ length: 2 ** 16 }, (_, bits) => fromHalf(bits));

// Reverses `_packed` in viewer.py.
function unpack({ bits, scale, bytes }) {
  const text = atob(bytes), raw = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) raw[k] = text.charCodeAt(k);
  const values = new Float64Array(bits === 16 ? new Uint16Array(raw.buffer) : new Float32Array(raw.buffer));
  return values.map(bits === 16 ? (half) => scale * HALVES[half] : (value) => scale * value);
}

const [starX, starY, starFlux] = data.stars.map(unpack);
const range = (count) => Array.from({ length: count }, (_, k) => k);
const field = (name) => ({ field: name });

function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function figure({ onTap = () => {}, ...options }) {
  const js_event_callbacks = { tap: [{ execute: onTap }] };
  const plot = Bokeh.Plotting.figure({ tools: [], toolbar_location: null, js_event_callbacks, ...options });
  plot.grid.visible = false;
  plot.axis.minor_tick_line_color = null;
  plot.axis.axis_label_text_font_style = "normal";
  return plot;
}
