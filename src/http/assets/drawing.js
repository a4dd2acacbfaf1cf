// The AS paths to a prefix, as a tree for each origin.
//
// A graph with one box for each AS cannot be read: lines that meet part again, and two paths may hold the same ASes in
// opposite orders. Here paths join only where all the rest of their way is the same, and an AS gets another box where
// it is not. So each path has a row of its own and one way to its origin, and no lines cross.

const ROW_HEIGHT = 26;
const BOX_HEIGHT = 20;
const LETTER_WIDTH = 7.3;  // of the drawing's monospaced type
const LEAST_SCALE = 0.75;  // at which that can still be read
const MOODS = ["good", "warn", "plain", "bad"];  // a line that paths share takes the first of theirs

const shortened = (text, length) => [...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text;

// Gives each path its `boxes`, from the origin on, and its `row`. A box is in the row of the first path through it.
function growTrees(paths) {
  const newBox = (hop, depth) => ({hop, depth, children: new Map(), branches: [], paths: []});
  const root = newBox("", -1);
  const boxes = [];
  for (const path of paths) {
    let box = root;
    path.boxes = path.hops.filter((hop, i) => hop !== path.hops[i - 1]).reverse().map((hop, depth) => {
      if (!box.children.has(hop)) {
        boxes.push(newBox(hop, depth));
        box.children.set(hop, boxes.at(-1));
        box.branches.push(boxes.at(-1));
      }
      box = box.children.get(hop);
      box.paths.push(path);
      return box;
    });
    box.branches.push(path);
  }
  let rows = 0;
  for (const waiting = [root]; waiting.length > 0;) {
    const branch = waiting.pop();
    branch.row = branch.branches ? rows : rows++;
    waiting.push(...[...branch.branches ?? []].reverse());
  }
  return boxes;
}

// Gives each box its `left` and `right`. Labels and gaps shrink to fit `room`, as far as they can.
function placeColumns(boxes, room, longestLabel) {
  const widths = [];
  for (const box of boxes) {
    box.text = shortened(box.hop, 12);
    widths[box.depth] = Math.max(widths[box.depth] ?? 0, box.text.length * LETTER_WIDTH + (room < 600 ? 6 : 20));
  }
  const [leastGap, leastLabel] = [11, 3];
  const spare = room - 4 - widths.reduce((sum, width) => sum + width);
  const letters = Math.floor((spare - leastGap * (widths.length + 1)) / LETTER_WIDTH);
  const labelLength = letters >= Math.min(longestLabel, 14) ? Math.min(longestLabel, letters, 36) : leastLabel;
  const start = labelLength * LETTER_WIDTH + 10;
  const gap = Math.max(leastGap, Math.min(140, (spare - start) / widths.length));
  const lefts = [];
  let right = start;
  for (let depth = widths.length; depth-- > 0;) {
    lefts[depth] = right + gap;
    right = lefts[depth] + widths[depth];
  }
  boxes.forEach(box => Object.assign(box, {left: lefts[box.depth], right: lefts[box.depth] + widths[box.depth]}));
  return {start, gap, labelLength, width: right + 2};
}

// Each of `paths` has its `hops`, a `number`, a `label`, a `mood`, an `href` that traces it, and whether it `isTraced`.
function drawPaths(paths, room) {
  const boxes = growTrees(paths);
  const labelOf = path => `${`${path.number}`.padStart(2)} ${path.label}`;
  const longestLabel = Math.max(...paths.map(path => labelOf(path).length));
  const {start, gap, labelLength, width} = placeColumns(boxes, room, longestLabel);
  const y = ({row}) => (row + 0.5) * ROW_HEIGHT;

  // Along the row of `from`, and then up to `box` in the gap before it.
  function lineTo(box, from) {
    const [x, radius] = [box.left - Math.min(gap / 2, 24), Math.min(gap / 2, 9)];
    const bend = `H${x - radius} Q${x} ${y(from)} ${x} ${y(from) - radius} V${y(box) + radius} ` +
                 `Q${x} ${y(box)} ${x + radius} ${y(box)} `;
    return `${from.row === box.row ? "" : bend}H${box.left} `;
  }
  const outline = box => svg("rect", {x: box.left, y: y(box) - BOX_HEIGHT / 2, width: box.right - box.left,
                                      height: BOX_HEIGHT, rx: 5});
  const moodOfBranch = branch => branch.mood ?? MOODS.find(mood => branch.paths.some(path => path.mood === mood));

  const lines = boxes.flatMap(box => box.branches.map(branch => (
    {mood: moodOfBranch(branch), d: `M${branch.right ?? start} ${y(branch)} ${lineTo(box, branch)}`})));
  lines.sort((first, second) => MOODS.indexOf(second.mood) - MOODS.indexOf(first.mood));

  // Unseen but for its label, until the path is pointed at, has the focus or is traced.
  function trace(path) {
    const way = [...path.boxes].reverse();
    const d = way.map((box, i) => `M${way[i - 1]?.right ?? start} ${y(way[i - 1] ?? path)} ` +
                                  lineTo(box, way[i - 1] ?? path)).join("");
    const words = `Path ${path.number}, from ${path.label}: ${path.hops.join(" ")}`;
    return svg("a", {href: path.href, "data-in-place": true, "aria-current": path.isTraced, "aria-label": words},
      svg("title", {}, words),
      svg("rect", {class: "row", x: 0, y: path.row * ROW_HEIGHT, width: way[0].right, height: ROW_HEIGHT}),
      svg("text", {x: 2, y: y(path)}, labelLength > 3 ? shortened(labelOf(path), labelLength) : path.number),
      svg("path", {d}), svg("g", {}, way.map(outline)));
  }

  const height = paths.length * ROW_HEIGHT;
  const scale = Math.min(1, Math.max(LEAST_SCALE, room / width));
  return svg("svg", {role: "group", "aria-label": "The AS paths", viewBox: `0 0 ${width} ${height}`,
                     width: Math.floor(scale * width), height: Math.ceil(scale * height)},
    svg("g", {class: "lines"}, lines.map(({mood, d}) => svg("path", {class: mood, d}))),
    svg("g", {class: "boxes"}, boxes.map(box => svg("g", {class: moodOfBranch(box)}, outline(box),
      svg("text", {x: (box.left + box.right) / 2, y: y(box)}, box.text)))),
    svg("g", {class: "traces"}, [...paths].sort((first, second) => first.row - second.row).map(trace)));
}
