
mod figure;
mod keeping;
