"""The paper's servomechanism: its equations, the nonlinear plant, and the designs made for it."""

from .equations import ACTUAL, NOMINAL, Parameters, derivative, friction, linear_system, torque_row
from .plant import DT, MAX_TORQUE, MAX_VOLTAGE, Servo, nominal_model, paper_mpc, random_plants
