// Starts the viewer on the star that varies most, or else on the brightest.
Bokeh.set_log_level("warn");
showVariables();
const imageShown = showImage();
byId("star").hidden = !starX.length;
if (starX.length) {
  showStar();
  showTable();
  announce("star", data.curves?.variables[0]?.[0] ?? 0);
}
imageShown.then(() => byId("viewer").setAttribute("aria-busy", false));
