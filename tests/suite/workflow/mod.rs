mod figure;
mod keeping;
