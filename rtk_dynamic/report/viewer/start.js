// Runs last, and says on the page if the viewer cannot start.

async function start() {
  const { scene, charts } = JSON.parse(byId("data").textContent);
  for (const [id, content] of Object.entries(charts)) new Chart(byId(id)).show(content);
  new Viewer(new Scene(await unpackAll(scene)));
  byId("viewer").hidden = false;
  byId("status").hidden = true;
}

byId("status").textContent = "Opening the viewer…";
start().catch((error) => {
  byId("status").textContent = `The viewer could not start. It needs a browser from 2023 or later. (${error})`;
  throw error;
});
