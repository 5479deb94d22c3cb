from . import models as models  # type: ignore[attr-defined]
from . import plot as plot
from ._bifurcation.continuation import continuation as continuation
from ._bifurcation.results import Bifurcation as Bifurcation
from ._bifurcation.results import Branch as Branch
from ._bifurcation.results import Continuation as Continuation
from ._bifurcation.two_parameters import BifurcationCurve as BifurcationCurve
from ._bifurcation.two_parameters import SpecialPoint as SpecialPoint
from ._bifurcation.two_parameters import bifurcation_curve as bifurcation_curve
from ._core.errors import ConvergenceError as ConvergenceError
from ._core.errors import DynsimError as DynsimError
from ._core.errors import DynsimWarning as DynsimWarning
from ._core.errors import InputError as InputError
from ._linear.criterion import SplitCriterion as SplitCriterion
from ._linear.criterion import split_criterion as split_criterion
from ._linear.life_cycle import LifeCycle as LifeCycle
from ._linear.reproduction import net_reproductive_value as net_reproductive_value
from ._orbits.attractor import Attractor as Attractor
from ._orbits.attractor import attractor as attractor
from ._orbits.basins import Basins as Basins
from ._orbits.basins import basins as basins
from ._orbits.chart import Chart as Chart
from ._orbits.chart import chart as chart
from ._orbits.invasion import Invasion as Invasion
from ._orbits.invasion import invasion as invasion
from ._orbits.lyapunov import lyapunov_spectrum as lyapunov_spectrum
from ._orbits.simulation import Simulation as Simulation
from ._orbits.simulation import simulate as simulate
from ._orbits.sweep import OrbitDiagram as OrbitDiagram
from ._orbits.sweep import orbit_diagram as orbit_diagram
from ._steady.cycles import Cycle as Cycle
from ._steady.cycles import cycles as cycles
from ._steady.equilibria import Equilibrium as Equilibrium
from ._steady.equilibria import equilibria as equilibria
from ._steady.equilibria import equilibrium as equilibrium
from ._system.model import Model as Model

__version__: str
