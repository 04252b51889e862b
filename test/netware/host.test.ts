import { CompletionCode, completionName, NetWareHost } from "scsi-bridge/netware";
import { describe, expect, test } from "vitest";

function cardWith(poll = () => {}) {
  const host = new NetWareHost();
  const polled = [];
  const card = host.addDiskSystem({
    ioctlPoll(handle, request) {
      polled.push(request);
      return poll(host, handle, request);
    },
  });
  const issue = (subFunction) => host.issueIOCTL(card, { function: 0, subFunction });
  const finish = (request, completionCode = 0) => host.putIOCTL(card, Object.assign(request, { completionCode }));
  return { host, card, polled, issue, finish };
}

test("the codes are those of figure 5-2", () => {
  expect(
    Object.values(CompletionCode).map((code) => `${code.toString(16).padStart(4, "0")} ${completionName(code)}`),
  ).toEqual([
    "0000 No Error",
    "0003 Non-Media Error",
    "0004 Device Not Active",
    "0005 Adapter Card Error",
    "0006 Device Parameter Error",
    "0007 System Parameter Error",
    "0008 Not Supported By Device",
    "0103 Device Fault",
    "0703 No Media Present",
    "0803 Media Write Protected",
    "0f09 Magazine Not Present",
    "1009 Changer Error",
    "1109 Changer Source Empty",
    "1209 Changer Destination Full",
    "1303 Changer Jammed",
    "1409 Magazine Error",
    "1509 Magazine Source Empty",
    "1609 Magazine Destination Full",
    "1703 Magazine Jammed",
    "fff9 Not Supported By Driver",
  ]);
  expect([0xe000, 0xfeff].map(completionName)).toEqual(["Driver Custom Status", "Driver Custom Status"]);
});

describe("a driver may", () => {
  test("postpone: it is polled once and only once, and takes the requests later, in order", async () => {
    const { host, card, polled, issue, finish } = cardWith();
    const results = Promise.all([issue(7), issue(8)]);
    await new Promise((resolve) => setImmediate(resolve));
    for (let request; (request = host.getIOCTL(card, 0));) finish(request, request.subFunction);
    expect((await results).map(({ completionCode }) => completionCode)).toEqual([7, 8]);
    expect(polled.map(({ subFunction }) => subFunction)).toEqual([7, 8]);
  });

  test("refuse", async () => {
    const { issue } = cardWith((host, card) =>
      host.putIOCTL(card, Object.assign(host.getIOCTL(card), { completionCode: 0xfff9 })),
    );
    expect((await issue(0)).completionCode).toBe(0xfff9);
  });

  test("accept, and complete later and out of order", async () => {
    const { polled, issue, finish } = cardWith((host, card, request) => host.getIOCTL(card, request));
    const order = [];
    const results = [1, 2].map((subFunction) => issue(subFunction).then(() => order.push(subFunction)));
    finish(polled[1]);
    await results[1];
    expect(order).toEqual([2]);
    finish(polled[0]);
    await results[0];
  });
});

test("the request has figure 5-1's fields, and its card handle only once it is acquired", () => {
  const { host, card, polled, issue } = cardWith();
  issue(6);
  expect(polled[0]).toMatchObject({
    driverLink: 0,
    cardHandle: 0,
    function: 0,
    subFunction: 6,
    ioctlParameter: 0,
    ioctlBuffer: 0,
  });
  expect(host.getIOCTL(card).cardHandle).toBe(card);
});

test("GetIOCTL gives a named request once, and only on its own card", () => {
  const { host, card, polled, issue } = cardWith();
  const other = host.addDiskSystem({ ioctlPoll() {} });
  [1, 2, 3].forEach(issue);
  expect(host.getIOCTL(other, polled[1])).toBeUndefined();
  expect(host.getIOCTL(card, polled[1])).toBe(polled[1]);
  expect(host.getIOCTL(card, polled[1])).toBeUndefined();
  expect([host.getIOCTL(card), host.getIOCTL(card), host.getIOCTL(card)]).toEqual([polled[0], polled[2], undefined]);
});

test("PutIOCTL takes only an acquired request, and only once", () => {
  const { host, card, polled, issue, finish } = cardWith();
  issue(1);
  expect(() => finish(polled[0])).toThrow(/has not acquired/);
  finish(host.getIOCTL(card));
  expect(() => finish(polled[0])).toThrow(/already complete/);
  expect(() => host.getIOCTL(99)).toThrow(/not a card handle/);
});

test.each([
  [
    "throws",
    () => {
      throw new Error("bug");
    },
  ],
  ["rejects", () => Promise.reject(new Error("bug"))],
  ["forgets the code", (host, card) => host.putIOCTL(card, host.getIOCTL(card))],
  [
    "makes a code up",
    (host, card) => host.putIOCTL(card, Object.assign(host.getIOCTL(card), { completionCode: 0x1234 })),
  ],
])("a request whose driver %s ends with 0003h", async (_, poll) => {
  expect((await cardWith(poll).issue(0)).completionCode).toBe(0x0003);
});
