// Drives the viewer's page on a running demo. Usage: node viewer.js URL DEMO_PID PICTURE_FOLDER

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

const [url, pid, folder] = process.argv.slice(2);
const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"];
const browser = await chromium.launch({ executablePath, args });
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 720 } });
  const [errors, requests] = [[], []];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => errors.push(error));
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);

  const greenPixels = () =>
    page.evaluate(() => {
      const canvas = document.getElementById("map");
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      return data.filter((value, index) => index % 4 === 1 && value > 130 && data[index - 1] < 80 && data[index + 1] < 130).length;
    });
  const until = async (isMet) => {
    const deadline = Date.now() + 60_000;
    while (!(await isMet())) assert(Date.now() < deadline, `gave up on ${isMet}`);
  };
  await until(async () => (await greenPixels()) > 5000);
  await page.locator("#path", { hasText: "arrived" }).waitFor();
  const standing = await greenPixels();

  const step = page.locator('input[name="vehicle.max_step_m"]');
  await step.fill("<img src=x>");
  await step.press("Enter");
  await page.locator("#reply", { hasText: "<img src=x>" }).waitFor();
  assert.equal(await page.locator("img").count(), 0);

  // The goal is 9 m ahead. The road there is met by every sweep, so it does not matter which ones a busy machine skips.
  const { width, height } = await page.locator("#map").boundingBox();
  await page.evaluate(() => {
    const summary = document.getElementById("summary");
    // A busy browser could look only after the short drive is over.
    const note = () => (summary.dataset.seen += summary.textContent);
    new MutationObserver(note).observe(summary, { childList: true });
  });
  await until(async () => {
    // A click is refused while the map is stale.
    await page.locator("#map").click({ position: { x: width / 2 + (9 / 46) * height, y: height / 2 } });
    return page.locator('#summary[data-seen*="following"]').waitFor({ timeout: 3000 }).then(() => true, () => false);
  });
  await until(async () => /Speed[1-9]/.test(await page.locator("#summary").getAttribute("data-seen")));
  await until(async () => ![0, standing].includes(await greenPixels()));
  await page.screenshot({ path: `${folder}/viewer-above.png` });
  await page.click("#perspective");
  await page.screenshot({ path: `${folder}/viewer.png` });

  process.kill(Number(pid), "SIGTERM");
  await page.locator("#banner", { hasText: "STALE" }).waitFor();
  await until(async () => (await greenPixels()) === 0);
  assert.deepEqual([errors, requests.filter((request) => !request.startsWith(url))], [[], []]);
} finally {
  await browser.close();
}
