//! The line searches: their theorems, their query counts, and the solvers that drive them.

mod drop_in;
mod paper;
mod plugins;
mod queries;
mod roots;
mod solvers;
mod theorems;
