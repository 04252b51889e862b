{
  "variables": { "warnings_as_errors%": 0, "sanitize%": 0 },
  "targets": [
    {
      "target_name": "scsi_bridge",
      "sources": ["native/all.cc", "native/old_systems.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-std=c++17", "-fexceptions", "-fvisibility=hidden", "-Wall", "-Wextra"],
      # A device thread can outlive the worker that loaded the addon, so the code must stay mapped.
      "ldflags": ["-Wl,-z,nodelete"],
      "conditions": [
        ["warnings_as_errors==1", { "cflags_cc": ["-Werror"] }],
        ["sanitize==1", {
          "cflags_cc": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g"],
          "ldflags": ["-fsanitize=address,undefined"]
        }]
      ]
    }
  ]
}
