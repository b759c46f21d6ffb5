import { getAssetPath } from "fitout/sdk";

export const getAssetDirectory = (name: "shell" | "skeletons" | "bin"): string => getAssetPath("autopackage", name);
