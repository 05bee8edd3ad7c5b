// Turns the page's frames into JPEGs. On the main thread, Android's Chrome would do that only when it is idle.
"use strict";

const canvas = new OffscreenCanvas(1, 1);
const context = canvas.getContext("2d", { alpha: false });

onmessage = async ({ data: { bitmap, width, height, quality }, ports: [reply] }) => {
  try {
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.drawImage(bitmap, 0, 0, width, height);
    reply.postMessage(await canvas.convertToBlob({ type: "image/jpeg", quality }));
  } catch {
    reply.postMessage(null);
  } finally {
    bitmap.close();
  }
};
