// The view to turn. Its data are in the element "scene"; _report/web_scene.py says how they are packed.
(function () {
  "use strict";
  const element = (id) => document.getElementById(id);
  const scene = JSON.parse(element("scene").textContent);
  const canvas = element("canvas");
  const gl = canvas.getContext("webgl", { preserveDrawingBuffer: true });
  if (!gl) return; // the still pictures stay

  const FLOATS = 17; // of a vertex: unbent, bent, normal, corner, own colour and value
  const NONE = 1e30;
  const state = { view: scene.view.slice(), zoom: 1, aim: [0, 0, 0], share: 1, paint: scene.paint, widen: 1 };

  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  const scaled = (a, factor) => a.map((x) => x * factor);
  const unit = (a) => scaled(a, 1 / (Math.hypot(...a) || 1));
  const minus = (a, b) => a.map((x, k) => x - b[k]);
  const row = (array, k, factor) => [array[3 * k] * factor, array[3 * k + 1] * factor, array[3 * k + 2] * factor];
  const product = (a, b) => a.map((_, k) => [0, 1, 2].reduce((sum, j) => sum + a[k - (k % 3) + j] * b[3 * j + (k % 3)], 0));

  function rotation(vector) {
    const angle = Math.hypot(...vector), [x, y, z] = unit(vector), c = Math.cos(angle), s = Math.sin(angle), t = 1 - c;
    return [c + t * x * x, t * x * y - s * z, t * x * z + s * y, t * x * y + s * z, c + t * y * y, t * y * z - s * x,
      t * x * z - s * y, t * y * z + s * x, c + t * z * z];
  }

  // Triangles: a mesh's own, or two for each point of a cloud, from which the shader cuts a disc.
  function upload(layer) {
    const bent = unpack(layer.bent, Int16Array), unbent = layer.unbent ? unpack(layer.unbent, Int16Array) : bent;
    const values = layer.values ? unpack(layer.values, Float32Array) : null;
    const colors = layer.colors ? unpack(layer.colors, Uint8Array) : null;
    const corners = layer.triangles ? unpack(layer.triangles, Uint16Array) : null;
    const count = corners ? corners.length : 2 * bent.length, data = new Float32Array(count * FLOATS);
    let at = 0;
    const add = (k, offset, normal, corner) => {
      const from = row(unbent, k, layer.step), to = row(bent, k, layer.step);
      for (let a = 0; a < 3; a++) {
        data[at + a] = from[a] + offset[a];
        data[at + 3 + a] = to[a] + offset[a];
        data[at + 6 + a] = normal[a];
        data[at + 13 + a] = colors ? colors[3 * k + a] / 255 : 0;
      }
      data.set(corner, at + 9);
      data[at + 16] = values && !Number.isNaN(values[k]) ? values[k] : NONE;
      at += FLOATS;
    };
    if (corners) {
      for (let t = 0; t < count; t += 3) {
        const [a, b, c] = [0, 1, 2].map((j) => row(bent, corners[t + j], 1));
        const normal = unit(cross(minus(b, a), minus(c, a)));
        for (let j = 0; j < 3; j++) add(corners[t + j], [0, 0, 0], normal, [0, 0, 0, 0]);
      }
    } else {
      const normals = layer.normals ? unpack(layer.normals, Int8Array) : null;
      const radii = normals ? unpack(layer.radii, Uint8Array) : null;
      for (let k = 0; k < bent.length / 3; k++) {
        const normal = normals ? unit(row(normals, k, 1)) : [0, 0, 0];
        const first = scaled(unit(cross(normal, [0.53, 0.29, 0.79])), radii ? radii[k] * layer.radiusStep : 0);
        const second = cross(normal, first);
        for (const [u, v] of [[-1, -1], [1, -1], [1, 1], [-1, -1], [1, 1], [-1, 1]]) {
          add(k, first.map((x, a) => u * x + v * second[a]), normal, [u, v, normals ? 0 : layer.dot, 0]);
        }
      }
    }
    const buffer = gl.createBuffer();
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, data, gl.STATIC_DRAW);
    return { buffer, count, values, color: layer.color };
  }

  const program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, `
    attribute vec3 unbent, bent, normal, own; attribute vec4 corner; attribute float value;
    uniform mat3 linear, view; uniform vec3 shift; uniform vec2 stretch, pixel; uniform float share;
    varying vec3 vOwn; varying vec2 vCorner; varying float vValue, vShade, vNone;
    void main() {
      vec3 seen = (mix(unbent, bent, share) * linear + shift) * view;
      gl_Position = vec4(seen.xy * stretch + corner.xy * corner.z * pixel, (corner.z * 0.01 - seen.z) / 12.0, 1.0);
      vec3 facing = normal * linear * view;
      float light = length(facing) > 0.0 ? abs(dot(normalize(facing), vec3(-0.25, 0.7, 0.67))) : 1.0;
      vShade = ${scene.ambient} + (1.0 - ${scene.ambient}) * light;
      vNone = value > 1e29 ? 1.0 : 0.0; vValue = value > 1e29 ? 0.0 : value; vOwn = own; vCorner = corner.xy;
    }`], [gl.FRAGMENT_SHADER, `
    precision highp float;
    uniform vec3 color; uniform vec4 ticks; uniform float paint; uniform sampler2D scale;
    varying vec3 vOwn; varying vec2 vCorner; varying float vValue, vShade, vNone;
    void main() {
      if (dot(vCorner, vCorner) > 1.0) discard;
      vec3 parts = clamp((vValue - ticks.xyz) / (ticks.yzw - ticks.xyz), 0.0, 1.0);
      vec3 heat = vNone > 0.5 ? vec3(0.62) : texture2D(scale, vec2((parts.x + parts.y + parts.z) / 3.0, 0.5)).rgb;
      gl_FragColor = vec4(vShade * (paint > 1.5 ? vOwn : paint > 0.5 ? heat : color), 1.0);
    }`]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) return;
  gl.useProgram(program);
  gl.enable(gl.DEPTH_TEST);
  const bar = unpack(scene.bar, Uint8Array), steps = bar.length / 3;
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, steps, 1, 0, gl.RGB, gl.UNSIGNED_BYTE, bar);
  for (const name of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, name, gl.CLAMP_TO_EDGE);
  for (const name of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) gl.texParameteri(gl.TEXTURE_2D, name, gl.NEAREST);
  const source = upload(scene.source), target = upload(scene.target);
  const uniform = (name) => gl.getUniformLocation(program, name);

  function ticks() {
    const [low, lower, upper, high] = scene.ticks, middle = (lower + upper) / 2, half = (state.widen * (upper - lower)) / 2;
    return [Math.min(low, middle - 1.5 * half), middle - half, middle + half, Math.max(high, middle + 1.5 * half)];
  }

  function drawLayer(layer, linear, shift, paint) {
    gl.bindBuffer(gl.ARRAY_BUFFER, layer.buffer);
    for (const [name, size, start] of [["unbent", 3, 0], ["bent", 3, 3], ["normal", 3, 6], ["corner", 4, 9], ["own", 3, 13], ["value", 1, 16]]) {
      gl.enableVertexAttribArray(gl.getAttribLocation(program, name));
      gl.vertexAttribPointer(gl.getAttribLocation(program, name), size, gl.FLOAT, false, 4 * FLOATS, 4 * start);
    }
    gl.uniformMatrix3fv(uniform("linear"), false, linear);
    gl.uniform3fv(uniform("shift"), minus(shift, state.aim));
    gl.uniform3fv(uniform("color"), layer.color);
    gl.uniform1f(uniform("paint"), paint);
    gl.drawArrays(gl.TRIANGLES, 0, layer.count);
  }

  function draw() {
    const ratio = window.devicePixelRatio || 1, width = canvas.clientWidth, height = canvas.clientHeight, left = 1 - state.share;
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    const size = (state.zoom * Math.min(width, height)) / (1 + left * Math.hypot(...scene.shift));
    gl.uniform2f(uniform("stretch"), size / width, size / height);
    gl.uniform2f(uniform("pixel"), 2 / width, 2 / height);
    gl.uniformMatrix3fv(uniform("view"), false, state.view);
    gl.uniform4fv(uniform("ticks"), ticks());
    gl.uniform1f(uniform("share"), state.share);
    const paint = ["overlay", "heat", "own"].indexOf(state.paint);
    drawLayer(source, scaled(rotation(scaled(scene.turn, left)), scene.size ** left), scaled(scene.shift, left), paint);
    if (paint === 0 || left > 0) drawLayer(target, rotation([0, 0, 0]), [0, 0, 0], 0);
  }

  function describe() {
    const number = (x) => String(Number(x.toPrecision(3))), limits = ticks(), isHeat = state.paint === "heat";
    element("legend").hidden = !isHeat;
    limits.forEach((tick, k) => (element("ticks").children[k].textContent = number(tick)));
    let note = isHeat ? scene.title : state.paint === "own" ? "The source's own colours." : "The source is orange, and the target blue.";
    if (isHeat && scene.isSigned) {
      const known = source.values.filter((x) => !Number.isNaN(x));
      const within = known.filter((x) => x >= limits[1] && x <= limits[2]).length / known.length;
      note = `${Math.floor(1000 * within) / 10}% of the points shown lie between ${number(limits[1])} and ${number(limits[2])} ${scene.unit}`.trim();
      note += ". Yellow to red is outside the target, blue to violet inside; grey has nothing opposite.";
    }
    element("note").textContent = note;
    for (const button of document.querySelectorAll("[data-paint]")) button.setAttribute("aria-pressed", button.dataset.paint === state.paint);
  }

  const update = (changes) => { Object.assign(state, changes); describe(); draw(); };
  const pointers = new Map();
  const span = () => Math.hypot(...minus(...pointers.values()));
  canvas.onpointerdown = (event) => { pointers.set(event.pointerId, [event.clientX, event.clientY]); canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [across, down] = minus([event.clientX, event.clientY], pointers.get(event.pointerId));
    const before = pointers.size === 2 ? span() : 0;
    pointers.set(event.pointerId, [event.clientX, event.clientY]);
    if (before) {
      state.zoom *= span() / before;
    } else if (scene.isFlat || event.shiftKey) {
      const step = 2 / (state.zoom * Math.min(canvas.clientWidth, canvas.clientHeight));
      state.aim = state.aim.map((x, a) => x - step * (across * state.view[a] - down * state.view[3 + a]));
    } else {
      state.view = product(rotation([down / 120, across / 120, 0]), state.view);
    }
    draw();
  };
  canvas.onwheel = (event) => { event.preventDefault(); update({ zoom: state.zoom * Math.exp(-event.deltaY / 500) }); };
  element("share").oninput = (event) => update({ share: Number(event.target.value) });
  element("tolerance").oninput = (event) => update({ widen: 10 ** Number(event.target.value), paint: "heat" });
  element("tolerance").parentElement.style.display = scene.isSigned ? "" : "none";
  for (const button of document.querySelectorAll("[data-paint]")) {
    button.onclick = () => update({ paint: button.dataset.paint });
    button.hidden = button.dataset.paint === "own" && !scene.source.colors;
  }
  const stops = Array.from({ length: steps }, (_, k) => `rgb(${row(bar, k, 1)})`);
  element("bar").style.background = `linear-gradient(to right, ${stops})`;
  window.addEventListener("resize", draw);
  element("viewer").hidden = false;
  document.body.classList.add("live");
  update({});
})();
