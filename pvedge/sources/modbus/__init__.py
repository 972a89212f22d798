"""Inverters and sensors on Modbus TCP, RTU and RTU over TCP. Nothing here can write to a device."""
