// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.20;

/// As much of ERC-20 as a buyer meets, and a switch for the two ways in which real tokens fail.
contract PlayToken {
    enum Mood { Works, Reverts, ReturnsFalse }

    Mood public mood; // in slot 0, where a test sets it
    mapping(address => uint256) public balanceOf;

    event Transfer(address indexed from, address indexed to, uint256 value);

    function mint(address to, uint256 value) external {
        balanceOf[to] += value;
    }

    function transfer(address to, uint256 value) external returns (bool) {
        require(mood != Mood.Reverts, "paused");
        if (mood == Mood.ReturnsFalse) return false;
        balanceOf[msg.sender] -= value;
        balanceOf[to] += value;
        emit Transfer(msg.sender, to, value);
        return true;
    }
}
