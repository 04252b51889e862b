export { openTestBench, type BenchDevices, type TestBench } from "./bench.js";
export type { BenchOperator, OperatorRequest } from "./operator.js";
export type { BenchBackend, BenchDevice, BenchOptions } from "./options.js";
