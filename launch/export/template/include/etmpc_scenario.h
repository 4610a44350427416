/* The scenario that this project was exported from. */
#ifndef ETMPC_SCENARIO_H
#define ETMPC_SCENARIO_H

#include "etmpc.h"
#include "etmpc_sensor.h"
#include "etmpc_sizes.h" /* ETMPC_STATES, _INPUTS, _PARAMETERS, _READINGS and _SAMPLE_NS */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *name;
    const char *const *states, *const *inputs, *const *readings, *const *parameters; /* each ends in NULL */
    const double *initial_state, *fallback;
} EtmpcScenario;

/* In etmpc_controller: for etmpc_create. */
ETMPC_API extern const EtmpcSettings ETMPC_SETTINGS;

/* In etmpc_sensor. The options still need `memory`, `bytes`, `run` and `send`. */
extern const EtmpcScenario ETMPC_SCENARIO;
EtmpcSensorOptions etmpc_scenario_sensor(void);

#ifdef __cplusplus
}
#endif

#endif
