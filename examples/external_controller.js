// The controller of external_controller.py in another language, with no library at all.
//
//     relight run small --controller external \
//         --option cmd="node examples/external_controller.js %(addr)s"

const net = require("node:net");

const SUCCESS = 1;
let ties = [];
let commands = [];

const methods = {
  init: () => ({
    api_version: "3.0",
    type: "event-based",
    models: {
      Controller: { public: true, params: ["case", "seed"], attrs: ["observation", "commands"] },
    },
  }),

  create: ([, model], { case: { network } }) => {
    ties = network.switches
      .filter((tie) => tie.normally_open)
      .sort((a, b) => a.operating_s - b.operating_s)
      .map((tie) => [tie.name, network.branches.find((branch) => branch.name === tie.branch)]);
    return [{ eid: "operator", type: model }];
  },

  setup_done: () => null,

  step: ([, inputs]) => {
    const [{ buses }] = Object.values(inputs.operator.observation);
    commands = ties
      .filter(([, branch]) => buses[branch.from_bus].energized !== buses[branch.to_bus].energized)
      .slice(0, 1)
      .map(([name]) => ({ command: "CloseSwitch", switch: name }));
    return null;
  },

  get_data: () => ({ operator: { commands } }),
};

const [host, port] = process.argv[2].split(":");
const socket = net.connect({ host, port: Number(port), noDelay: true });
let unread = Buffer.alloc(0);

function send(message) {
  const body = Buffer.from(JSON.stringify(message));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(body.length);
  socket.write(Buffer.concat([length, body]));
}

socket.on("data", (chunk) => {
  unread = Buffer.concat([unread, chunk]);
  while (unread.length >= 4 && unread.length >= 4 + unread.readUInt32BE()) {
    const end = 4 + unread.readUInt32BE();
    const [, id, [method, args, kwargs]] = JSON.parse(unread.subarray(4, end));
    unread = unread.subarray(end);
    if (method === "stop") return socket.end();
    send([SUCCESS, id, methods[method](args, kwargs)]);
  }
});
