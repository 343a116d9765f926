// Unpacks what payload.py wrote, and makes elements. Users' text only ever enters as text nodes.

const TYPES = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i2: Int16Array, f4: Float32Array };

class Study {
  static async load() {
    const data = JSON.parse(document.getElementById("data").textContent);
    const text = atob(data.arrays);
    const packed = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
    const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
    return new Study(data, new Uint8Array(await new Response(stream).arrayBuffer()));
  }

  constructor(data, bytes) {
    Object.assign(this, data);
    this.bytes = bytes;
    this.unpacked = new Map();
    this.columns = Math.ceil(this.grid.width / this.grid.step);
    this.rows = Math.ceil(this.grid.height / this.grid.step);
    // Values are stored for the blocks inside the area alone.
    let next = 0;
    this.index = Int32Array.from(this.array(this.grid.inside), (inside) => (inside ? next++ : -1));
  }

  array(reference) {
    if (!this.unpacked.has(reference)) {
      const [type, offset, length] = reference;
      const size = TYPES[type].BYTES_PER_ELEMENT;
      const whole = new Uint8Array(length * size);
      for (let byte = 0; byte < size; byte++) {
        for (let i = 0; i < length; i++) whole[i * size + byte] = this.bytes[offset + byte * length + i];
      }
      this.unpacked.set(reference, new TYPES[type](whole.buffer));
    }
    return this.unpacked.get(reference);
  }

  /** Return a function from a block's index to its chance, or to the log of its relative risk. */
  reader(group, kind) {
    const [reference, unit] = { risk: [group.logs, 1], own: [group.own, 500], chance: [group.chance, 240] }[kind];
    const values = this.array(reference);
    return (i) => values[i] / unit;
  }

  percentile(group, i) {
    return this.array(group.percentiles)[i] / 600;
  }

  /** Return the index of the block at a position in cells, or -1 outside the area. */
  blockAt(x, y) {
    const { width, height, step } = this.grid;
    if (!(x >= 0 && x < width && y >= 0 && y < height)) return -1;
    return this.index[Math.floor(y / step) * this.columns + Math.floor(x / step)];
  }

  /** Return where the log of a relative risk lies on the colour scale, from 0 to 1. */
  onScale(log) {
    const [low, high] = [this.scale[0], this.scale.at(-1)];
    return (log - Math.log(low)) / Math.log(high / low);
  }

  palette(kind) {
    return this.array(this.colours[kind === "chance" ? "chance" : "risk"]);
  }

  /** Return a canvas with one pixel a block. */
  picture(group, kind) {
    const canvas = element("canvas", { width: this.columns, height: this.rows });
    const image = new ImageData(this.columns, this.rows);
    const pixels = new Uint32Array(image.data.buffer);
    const palette = new Uint32Array(this.palette(kind).buffer);
    const read = this.reader(group, kind);
    const zero = this.onScale(0);
    const slope = this.onScale(1) - zero;
    this.index.forEach((i, pixel) => {
      if (i < 0) return;
      const level = kind === "chance" ? read(i) : zero + slope * read(i);
      pixels[pixel] = palette[clamp(Math.floor(level * 256), 0, 255)];
    });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }

  /** Return an overlay's lines as a path, and its points, both in cells. */
  shapes(overlay) {
    if (!overlay.shapes) {
      const { width, height, margin } = this.grid;
      const xy = this.array(overlay.xy);
      const at = (i) => [
        (xy[2 * i] / 65535) * (width + 2 * margin) - margin,
        (xy[2 * i + 1] / 65535) * (height + 2 * margin) - margin,
      ];
      const lines = new Path2D();
      const points = [];
      let start = 0;
      for (const length of this.array(overlay.runs)) {
        if (length === 1) points.push(at(start));
        else lines.moveTo(...at(start));
        for (let i = 1; i < length; i++) lines.lineTo(...at(start + i));
        start += length;
      }
      overlay.shapes = { lines, points };
    }
    return overlay.shapes;
  }
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function digits(value, count = 3) {
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(count - 1);
  return value.toLocaleString("en", { maximumSignificantDigits: count });
}

function distance(metres) {
  return metres >= 1000 ? `${digits(metres / 1000)} km` : `${digits(metres)} m`;
}

function counted(count, thing) {
  return `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
}

/** Return the largest of 1, 2 and 5 times a power of ten that is at most `value`. */
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}
