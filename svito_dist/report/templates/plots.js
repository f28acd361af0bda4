// Draws what charts.line_plot describes.
const FONT = "Helvetica, Arial, sans-serif", GREY = "#8d98a5", TEXT = "#566270", DAY = 86400000;

function draw(spec) {
  const unit = spec.dated ? DAY : 1, log = spec.y_scale === "log";
  const plot = Bokeh.Plotting.figure({
    height: spec.height, sizing_mode: "stretch_width", tools: [], toolbar_location: null,
    x_axis_type: spec.dated ? "datetime" : "linear", y_axis_type: spec.y_scale,
    outline_line_color: null, min_border_top: 10, min_border_right: 24,
    ...(spec.y_limits.length ? {y_range: new Bokeh.Range1d({start: spec.y_limits[0], end: spec.y_limits[1]})} : {}),
  });
  const renderers = spec.lines.reverse().map(line => {
    const data = {x: line.x.map(x => (x ?? NaN) * unit), y: line.y.map(y => y ?? NaN)};
    if (line.labels) data.label = line.labels;
    const glyph = {x: {field: "x"}, y: {field: "y"}, source: new Bokeh.ColumnDataSource({data}), color: line.colour};
    let drawn = line.joined && plot.line({...glyph, line_width: 1.8, line_dash: line.dashed ? "dashed" : "solid"});
    if (spec.markers || line.x.length === 1 || !line.joined) {
      drawn = plot.scatter({...glyph, size: line.size, marker: line.dashed ? "square" : "circle"});
    }
    drawn.name = line.name;
    return drawn;
  });
  plot.add_tools(new Bokeh.HoverTool({
    renderers,
    tooltips: [
      "$name", spec.lines.some(line => line.labels) && "@label", spec.dated && "@x{%F}", `@y{${log ? "%.3g" : spec.y_format}}`,
    ].filter(Boolean).map(field => ["", field]),
    formatters: {"@x": "datetime", "@y": log ? "printf" : "numeral"},
  }));

  const [x] = plot.xaxes, [y] = plot.yaxes;
  for (const axis of [x, y]) axis.setv({
    minor_tick_line_color: null, major_label_text_font: FONT, major_label_text_color: TEXT, axis_label_text_font: FONT,
    axis_label_text_font_style: "normal", axis_label_text_font_size: "12px", axis_label_text_color: TEXT,
  });
  x.setv({axis_label: spec.x_label || null, axis_line_color: GREY, major_tick_line_color: GREY});
  y.setv({axis_label: spec.y_label || null, axis_line_color: null, major_tick_line_color: null});
  if (!log) y.formatter = new Bokeh.NumeralTickFormatter({format: spec.y_format});
  if (spec.x_format) x.formatter = new Bokeh.NumeralTickFormatter({format: spec.x_format});
  if (spec.y_ticks.length) y.ticker = new Bokeh.FixedTicker({ticks: spec.y_ticks});
  if (spec.dated) x.setv({
    formatter: new Bokeh.DatetimeTickFormatter({days: "%d %b", months: "%b %Y"}),
    ticker: new Bokeh.DatetimeTicker({desired_num_ticks: 4}),
  });
  const labels = new Map(spec.x_ticks.map(([position, label]) => [position * unit, label]));
  if (labels.size) x.setv({ticker: new Bokeh.FixedTicker({ticks: [...labels.keys()]}), major_label_overrides: labels});
  for (const grid of plot.center.filter(part => part instanceof Bokeh.Grid)) {
    grid.setv(grid.dimension === 0 ? {visible: false} : {grid_line_color: "#e6eaee", ticker: y.ticker});
  }
  return plot;
}

Bokeh.logger.set_level("warn");
for (const place of document.querySelectorAll(".plot")) {
  Bokeh.Plotting.show(draw(JSON.parse(place.nextElementSibling.textContent)), place).then(() => place.classList.add("drawn"));
}
