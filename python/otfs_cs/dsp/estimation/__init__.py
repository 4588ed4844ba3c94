"""Finds the channel: by OMP, OMPBR or the joint fit, with its bound and its tracker."""
