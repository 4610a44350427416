/* Calls all of the sensor side and nothing else, so that its size is the sensor side's. It is not meant to be run. */
#include "etmpc_scenario.h"

int main(void)
{
    double y[ETMPC_READINGS] = {0}, u[ETMPC_INPUTS + 1];
    const EtmpcSensorOptions options = etmpc_scenario_sensor();
    EtmpcSensor *sensor = etmpc_sensor_create(&options);
    etmpc_sensor_hello(sensor, ETMPC_CONTROLLER);
    etmpc_sensor_receive(sensor, ETMPC_CONTROLLER, (const uint8_t *)y, sizeof y, 0);
    etmpc_sensor_set(sensor, etmpc_sensor_reason(sensor), 0);
    etmpc_sensor_step(sensor, 0, y);
    etmpc_sensor_input(sensor, 0, u);
    etmpc_sensor_bye(sensor);
    return !etmpc_sensor_status(sensor)->ready;
}
