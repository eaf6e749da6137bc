mod dialect;
mod go;
mod model;
mod random;
mod shapes;
