"""The whole parameter set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vtol_obsctl.errors import InputError
from vtol_obsctl.parameters.schema import build, flatten, values_of
from vtol_obsctl.parameters.sections.controller_section import ControllerParameters
from vtol_obsctl.parameters.sections.observer_section import ObserverParameters
from vtol_obsctl.parameters.sections.px4_section import Px4Parameters
from vtol_obsctl.parameters.sections.ros_section import RosParameters
from vtol_obsctl.parameters.sections.sensors_section import LandmarkParameters, SensorParameters
from vtol_obsctl.parameters.sections.simulation_section import SimulationParameters
from vtol_obsctl.parameters.sections.supervisor_section import SupervisorParameters
from vtol_obsctl.parameters.sections.trajectory_section import TrajectoryParameters
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.parameters.sections.vision_section import VisionParameters


@dataclass(frozen=True)
class Config:
    """Checked parameters. `Config()` has the defaults: no vehicle model and no IMU."""

    vehicle: VehicleParameters | None = None
    sensors: SensorParameters = field(default_factory=SensorParameters)
    landmarks: LandmarkParameters = field(default_factory=LandmarkParameters)
    vision: VisionParameters = field(default_factory=VisionParameters)
    observer: ObserverParameters = field(default_factory=ObserverParameters)
    controller: ControllerParameters = field(default_factory=ControllerParameters)
    trajectory: TrajectoryParameters = field(default_factory=TrajectoryParameters)
    supervisor: SupervisorParameters = field(default_factory=SupervisorParameters)
    simulation: SimulationParameters = field(default_factory=SimulationParameters)
    ros: RosParameters = field(default_factory=RosParameters)
    px4: Px4Parameters = field(default_factory=Px4Parameters)

    def __post_init__(self) -> None:
        sensors = self.sensors
        if sensors.pose.latency >= self.observer.history:
            raise InputError("observer.history must be longer than sensors.pose.latency")
        if self.landmarks.attitude_from == "vectors" and not (sensors.accelerometer and sensors.magnetometer):
            raise InputError("landmarks.attitude_from: vectors needs an accelerometer and a magnetometer")

    def updated(self, changes: Mapping[str, Any]) -> "Config":
        """A checked copy with nested or dotted changes. None removes a parameter or a whole section."""
        flat = flatten(changes)
        removed = tuple(name + "." for name, value in flat.items() if value is None)
        kept = {
            name: value for name, value in values_of(self).items() if not (name + ".").startswith(removed)
        }
        return build(Config, kept | {name: value for name, value in flat.items() if value is not None})

    def require_vehicle(self, user: str) -> VehicleParameters:
        """The vehicle, or an error that says who needs it."""
        if self.vehicle is None:
            raise InputError(f"{user} needs the vehicle section: at least vehicle.mass and vehicle.inertia")
        return self.vehicle
